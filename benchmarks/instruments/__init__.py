"""PatchMixture beside its rivals, on photographs, scans and recordings."""
