"""Docstring entries that the estimators share, written once."""

import re
from textwrap import indent
from typing import TypeVar

from ._related import RELATED

Documented = TypeVar("Documented")

_ENTRIES = {
    "groups": """\
groups : int, sequence, dict, callable or None, default=None
    A block size, a label per feature, block sizes, lists of columns, or a
    function from feature name to label. None makes each feature a group.""",
    "sample_weight": """\
sample_weight : array-like of shape (n_samples,) or None, default=None
    The relative precision of each sample. One of weight zero is absent, and the
    others are rescaled to a mean of one: ``sigma`` bounds the weighted residual
    norm, and the Bayesian ``lam`` is the noise variance at that mean weight.""",
    "fit_arguments": """\
X : array-like, sparse matrix or operator of shape (n_samples, n_features)
    The sensing matrix Phi, or the table of features.
y : array-like of shape (n_samples,) or (n_samples, n_targets)
    The measurements, with one column per signal.
{sample_weight}""",
    "split_params": """\
**params : dict
    Metadata for the splitter of ``cv``, such as the ``groups`` of samples that
    ``GroupKFold`` needs. It takes ``enable_metadata_routing=True``.""",
    "shared_support": """\
shared_support : bool, default=False
    Whether the columns of a 2-D ``y`` have the same active groups.""",
    "bayesian_parameters": """\
solver : {"auto", "em", "bo", "l1"}, default="auto"
    "auto" prunes groups by their evidence and suits noiseless, noisy and merely
    compressible signals. The others are the paper's expectation maximisation,
    bound optimisation and reweighted group lasso.
lam : float or None, default=None
    The noise variance, in the squared units of y. None learns it, and 0 means
    that there is no noise.
learn_correlation : bool, default=True
    Whether to learn the correlation between neighbours in a group. With False,
    the order of the features in a group does not matter.
max_iter : int, default=2000
    The most iterations.
tol : float or None, default=None
    Stop when ``coef_`` changes by less than this share of its norm. None is 1e-3
    for "auto" and "l1", 5e-4 for "bo" and 1e-4 for "em".""",
    "bayesian_attributes": """\
lam_ : float, or ndarray with one per independent signal
    The noise variance; 0 when the fit is exact.
gamma_ : ndarray of shape (n_groups,) or (n_targets, n_groups)
    The prior variance of each group, or its mean over columns in mixed units; 0 for
    a pruned group.
correlation_ : float, or ndarray with one per independent signal
    The AR(1) coefficient, from -0.99 to 0.99.
coef_std_ : ndarray of the shape of ``coef_``
    The posterior standard deviation of each coefficient.
posterior_ : dict, or a list with one per independent signal
    The factors of the posterior covariance that ``return_std`` uses.""",
    "bsbl_paper": """\
Z. Zhang and B. D. Rao, "Extension of SBL algorithms for the recovery of block
sparse signals with intra-block correlation", IEEE Trans. Signal Process., 2013.""",
    "weights": """\
weights : array-like, dict, "sqrt_size" or None, default=None
    A weight >= 0 per group, in the order of ``group_labels_``, or a dict from
    label to weight. Weights default to 1. A weight of 0 leaves a group's norm
    unpenalised, and ``inf`` excludes the group. "sqrt_size" takes the root of each
    group's size, so that a large group does not enter for its size alone.""",
    "penalty_formula": r""".. math::

    \alpha (1 - \rho) \sum_g \text{weight}_g \|w_g\|_2 + \alpha \rho \|w\|_1
    + \frac{\text{ridge}}{2} \|w\|_2^2,

where :math:`\rho` is ``l1_ratio``.""",
    "lasso_parameters": """\
l1_ratio : float, default=0.0
    The share of the penalty that falls on single coefficients, from 0 to 1. Above
    0 this is the sparse group lasso, which has zeros inside its groups.
ridge : float, default=0.0
    The strength of the ridge term, which steadies correlated groups.
penalty : {"l21", "mcp", "scad"}, default="l21"
    "mcp" and "scad" flatten the group term, so that strong groups are not shrunk
    and fewer idle ones enter. The fit is then the stationary point that is reached
    from the "l21" one.
concavity : float or None, default=None
    The penalty is flat beyond a norm of ``concavity`` times its first slope. None is
    3 for "mcp" and 3.7 for "scad", which suit standardised columns.
standardize : bool, default=False
    Whether to penalise the coefficients of columns scaled to unit variance.
    ``coef_`` is in the units of X all the same, and a sparse X stays sparse.
positive : bool, default=False
    Whether the coefficients must be non-negative.
max_iter : int, default=1000
    The most rounds of the working-set loop.
tol : float or None, default=None
    Stop when the duality gap is at most this share of the objective. None is 1e-8,
    or 2e-3 for an image, whose support is too large for Newton's method.""",
    "warm_start": """\
warm_start : bool, default=False
    Whether to start from the previous fit.""",
    "lasso_attributes": """\
dual_gap_ : float, or ndarray with one per independent signal
    A bound on how far the objective is above its minimum; for "mcp" and "scad",
    with the penalty replaced by its tangent.
latent_coef_ : ndarray
    Only with overlap: each group's own part, laid out as ``group_columns_``.""",
    "alphas": """\
alphas : int or array-like, default=100
    The alphas, or how many to space geometrically from the largest useful one.""",
    "cv_parameters": """\
eps : float or None, default=None
    The ratio of the last alpha to the first, when ``alphas`` is a count. None ends
    the grid soon after the held-out loss has turned up. The folds are then solved
    only as closely as ranking needs, and their losses are interpolated.
cv : int, splitter, iterable of splits or None, default=None
    The folds; None is five. A splitter gets the metadata passed to ``fit``.
rule : {"min", "1se"}, default="min"
    Choose the alpha of least mean loss, or the largest one within a standard error
    of that, which keeps fewer groups.""",
    "cv_attributes": """\
alpha_ : float
    The chosen alpha.
alphas_ : ndarray of shape (n_alphas,)
    The grid, in falling order.""",
    "fit_intercept": """\
fit_intercept : bool, default=True
    Whether to fit an offset.""",
    "fold_jobs": """\
n_jobs : int or None, default=None
    Number of joblib workers that share the folds.""",
    "verbose": """\
verbose : bool, default=False
    Whether to show a progress bar, which needs tqdm.""",
    "class_weight": """\
class_weight : dict, "balanced" or None, default=None
    A factor on the sample weights for each class; "balanced" gives the classes equal
    totals.""",
    "classifier_attributes": """\
classes_ : ndarray of shape (n_classes,)
    The sorted labels.
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients; with two classes, those of the second.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The offsets.""",
    "poisson_attributes": """\
coef_ : ndarray of shape (n_features,)
    The coefficients of the log of the expected count.
intercept_ : float
    The offset.""",
    "table_arguments": """\
X : array-like, sparse matrix or operator of shape (n_samples, n_features)
    The table of features.
y : array-like of shape (n_samples,)
    The labels, for a classifier, or else the counts.
sample_weight : array-like of shape (n_samples,) or None, default=None
    The relative weight of each sample in the mean loss. For counts over unequal
    exposures, pass the rates as ``y`` and the exposures here.""",
    "pursuit_parameters": """\
n_nonzero : int or None, default=None
    The number of groups to keep, capped at those that exist. None runs the
    pursuit for several counts and picks one, or none, by an information criterion.
structure : object or None, default=None
    The supports allowed: ``WaveletTree``, ``Clusters`` or your own. None allows
    any.""",
    "pursuit_stopping": """\
max_iter : int, default=200
    The most iterations.
tol : float, default=1e-3
    Stop once the residual norm has not fallen by this share for some iterations.""",
    "refine": """\
refine : bool, default=True
    Whether to swap groups for better ones at the end, when the columns turn out to
    be coherent or the groups uneven. With the count left open, coherent columns are
    also shrunk by the ridge that the evidence prefers. False is the paper's iteration
    alone.""",
    "n_iter_no_change": """\
n_iter_no_change : int, default=5
    How many such iterations to allow. More cost time, and help CoSaMP when the
    measurements barely suffice.""",
    "norm": """\
norm : {"l1", "l2", "linf", "tv"}, default="l1"
    The norm to bound. "tv" is the total variation, isotropic for an image.""",
    "splitting_parameters": """\
shape : tuple of int or None, default=None
    The shape of the image or volume, for the total variation. None is 1-D.
max_iter : int, default=20000
    The most iterations.
tol : float or None, default=None
    Stop when the optimality conditions hold to this share. None is
    1e-8 (1e-7 in ``TVBasisPursuit``) up to 2500 features, or 1024 for a sparse or
    matrix-free X, and 1e-5 above.""",
    "model_based_paper": """\
R. G. Baraniuk, V. Cevher, M. F. Duarte and C. Hegde, "Model-based compressive
sensing", IEEE Trans. Inf. Theory, 2010.""",
    "normed_paper": """\
A. Kyrillidis, G. Puy and V. Cevher, "Hard thresholding with norm constraints".""",
    "lasso_paper": """\
M. Yuan and Y. Lin, "Model selection and estimation in regression with grouped
variables", J. R. Statist. Soc. B, 2006.""",
    "logistic_paper": """\
L. Meier, S. van de Geer and P. Buhlmann, "The group lasso for logistic
regression", J. R. Statist. Soc. B, 2008.""",
    "zap_paper": """\
J. Liu, J. Jin and Y. Gu, "Efficient recovery of block sparse signals via
zero-point attracting projection".""",
    "common_parameters": """\
fit_intercept : bool, default=True
    Whether to fit an offset. Pass False for compressive measurements.
n_jobs : int or None, default=None
    Number of joblib workers that share the independent signals of a 2-D ``y``.
verbose : bool, default=False
    Whether to show a progress bar, which needs tqdm.""",
    "common_attributes": """\
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients, exactly zero off the support.
intercept_ : float or ndarray of shape (n_targets,)
    The offset; zero without ``fit_intercept``.
{group_attributes}""",
    "group_attributes": """\
active_groups_ : ndarray, or a list with one per independent signal
    Labels of the groups in the support.
n_iter_ : int, or ndarray with one per independent signal
    Iterations run.
group_labels_ : ndarray of shape (n_groups,)
    The label of each group, in the order that per-group arrays use.
group_sizes_ : ndarray of shape (n_groups,)
    The number of features in each group.
group_columns_ : ndarray
    The features of each group, one group after the other.
n_features_in_ : int
    Number of features seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features,)
    Column names seen in ``fit``, when X had them.""",
} | {name: f"{name} : {line}" for name, line in RELATED.items()}


def fill_docstring(item: Documented) -> Documented:
    """Replace each line of the form ``{name}`` by the shared entry of that name."""
    if item.__doc__:
        item.__doc__ = _filled(item.__doc__)
    return item


def _filled(text: str) -> str:
    return re.sub(
        r"^( *)\{(\w+)\}$",
        lambda match: indent(_filled(_ENTRIES[match[2]]), match[1]),
        text,
        flags=re.MULTILINE,
    )
