"""Docstring entries that the estimators share, written once."""

import re
from textwrap import indent
from typing import TypeVar

Documented = TypeVar("Documented")

# What a "See Also" section says of each estimator.
_RELATED = {
    "BlockVAMP": "Fast Bayesian recovery from random measurements.",
    "PatchMixture": "Recovers a recording, photograph or scan.",
    "BSBL": "Bayesian recovery of known blocks, even from correlated columns.",
    "EBSBL": "Bayesian recovery of runs of non-zeros at unknown places.",
    "BlockOMP": "Adds one group at a time.",
    "BlockZAP": "Shrinks small groups to zero among the exact fits.",
    "GroupLasso": "The group lasso at one alpha.",
    "GroupLassoCV": "The group lasso, with alpha cross-validated.",
    "group_lasso_path": "The group lasso along many alphas.",
    "GroupBasisPursuit": "The smallest sum of group norms that fits the data.",
    "LogisticGroupLasso": "The group lasso for classification.",
    "LogisticGroupLassoCV": "The group lasso for classification, cross-validated.",
    "PoissonGroupLasso": "The group lasso for Poisson regression.",
    "PoissonGroupLassoCV": "Poisson regression, cross-validated.",
    "CoxGroupLasso": "The group lasso for survival times.",
    "CoxGroupLassoCV": "Cox regression, cross-validated.",
    "SelectGroups": "Keeps the columns of the active groups.",
    "ModelCoSaMP": "A greedy search that tries twice as many groups at each step.",
    "SubspacePursuit": "The greedy search to try first.",
    "ModelIHT": "A greedy search by gradient steps.",
    "NormedPursuit": "A greedy search with a bound on a norm.",
    "CLASH": "A greedy search with a bound on the l1 norm.",
    "ConstrainedLasso": "Least squares with a bound on a norm.",
    "FusedLasso": "Least squares with bounds on the l1 norm and total variation.",
    "TVBasisPursuit": "The least total variation that fits the data.",
}
_ENTRIES = {
    "returns_self": """\
Returns
-------
self : object
    The fitted estimator.""",
    "groups": """\
groups : int, sequence, dict, callable or None, default=None
    Which features are kept or dropped together: a block size such as 8, a label per
    feature, a list of block sizes, a list or dict of lists of columns, or a function
    from feature name to label. None makes each feature a group by itself.""",
    "sample_weight": """\
sample_weight : array-like of shape (n_samples,) or None, default=None
    The weight of each sample, inversely proportional to its noise variance. Samples
    of weight zero are ignored, and the other weights are rescaled to a mean of one.""",
    "fit_arguments": """\
X : array-like, sparse matrix or operator of shape (n_samples, n_features)
    The matrix Phi that maps a signal to its measurements, or a table of features.
y : array-like of shape (n_samples,) or (n_samples, n_targets)
    The measurements or targets, with one column per signal.
{sample_weight}""",
    "split_params": """\
**params : dict
    Metadata for the splitter of ``cv``, such as the ``groups`` of samples that
    ``GroupKFold`` needs. This requires ``enable_metadata_routing=True``.""",
    "shared_support": """\
shared_support : bool, default=False
    Whether the columns of a 2-D ``y`` have the same active groups.""",
    "bayesian_parameters": """\
solver : {"auto", "em", "bo", "l1"}, default="auto"
    "auto" drops the groups that do too little to explain y, and works with or without
    noise. The others are the paper's expectation maximisation, bound optimisation and
    reweighted group lasso; pass ``lam=0`` with them if there is no noise.
lam : float or None, default=None
    The noise variance, in the squared units of y. None learns it, and 0 means
    that there is no noise.
learn_correlation : bool, default=True
    Whether to learn the correlation between neighbours in a group. With False,
    the order of the features in a group does not matter.
max_iter : int, default=2000
    The maximum number of iterations.
tol : float or None, default=None
    Stop when ``coef_`` changes by less than this fraction of its norm. None is
    1e-3 for "auto" and "l1", 5e-4 for "bo" and 1e-4 for "em".""",
    "bayesian_attributes": """\
lam_ : float, or ndarray with one per independent signal
    The noise variance; 0 when the fit is exact.
gamma_ : ndarray of shape (n_groups,) or (n_targets, n_groups)
    The learned prior variance of each group's coefficients; 0 for a dropped group. If
    its columns are in mixed units, this is their mean.
correlation_ : float, or ndarray with one per independent signal
    The learned correlation between neighbouring coefficients, from -0.99 to 0.99.
coef_std_ : ndarray of the shape of ``coef_``
    The posterior standard deviation of each coefficient.
posterior_ : dict, or a list with one per independent signal
    The factors of the posterior covariance that ``return_std`` uses.""",
    "bsbl_paper": """\
Z. Zhang and B. D. Rao, "Extension of SBL algorithms for the recovery of block
sparse signals with intra-block correlation", IEEE Trans. Signal Process., 2013.""",
    "weights": """\
weights : array-like, dict, "sqrt_size" or None, default=None
    A factor on each group's penalty: an array in the order of ``group_labels_``, or a
    dict from label to weight. A column that is a group by itself can also be named.
    The default is 1. A weight of 0 always keeps a group, and ``inf`` never does.
    "sqrt_size" is the square root of each group's size, so that a large group is not
    selected for its size alone.""",
    "penalty_formula": r""".. math::

    \alpha (1 - \rho) \sum_g \text{weight}_g \|w_g\|_2 + \alpha \rho \|w\|_1
    + \frac{\text{ridge}}{2} \|w\|_2^2,

where ``w`` is ``coef_``, ``w_g`` its part in group ``g``, and rho is ``l1_ratio``.
Only the ridge term applies to a group of weight 0.""",
    "lasso_parameters": """\
l1_ratio : float, default=0.0
    The fraction of the penalty that falls on single coefficients, from 0 to 1. Above
    0 this is the sparse group lasso, which has zeros inside its groups. A
    cross-validated estimator also takes a list, and chooses from it.
ridge : float, default=0.0
    The strength of the ridge term, which stabilises the fit of correlated groups.
penalty : {"l21", "mcp", "scad"}, default="l21"
    "l21" is the group lasso's sum of group norms. "mcp" (minimax concave penalty) and
    "scad" (smoothly clipped absolute deviation) level off for large groups, so strong
    groups are not shrunk and fewer irrelevant ones are kept. They are not convex: the
    result is a local solution, started from that of "l21".
concavity : float or None, default=None
    For "mcp" and "scad", the parameter often called gamma; a larger one is closer to
    "l21". The penalty levels off at a group norm of ``concavity`` times its initial
    slope. None is 3 for "mcp" and 3.7 for "scad", which suit standardised columns.
standardize : bool, default=False
    Whether to penalise the coefficients of columns scaled to unit variance.
    ``coef_`` is still in the units of X, and a sparse X stays sparse.
    Without it, a table whose columns differ widely in scale gives a warning.
positive : bool, default=False
    Whether the coefficients must be non-negative.
max_iter : int, default=1000
    The maximum number of iterations, each of which solves on a subset of the groups.
tol : float or None, default=None
    Stop when the objective is provably within this fraction of its minimum (the
    relative duality gap). None is 1e-8.""",
    "large_problem_note": """\
Notes
-----
On a problem as large as an image, whose non-zeros number over half the rows,
``tol=None`` stops at 2e-3. Closer solutions are slow, and look the same.""",
    "warm_start": """\
warm_start : bool, default=False
    Whether to start from the previous fit.""",
    "lasso_attributes": """\
dual_gap_ : float, or ndarray with one per independent signal
    {dual_gap}
{penalty_attributes}""",
    "likelihood_attributes": """\
dual_gap_ : float
    {dual_gap}
{penalty_attributes}
active_groups_ : ndarray
    Labels of the groups that have non-zero coefficients.
n_iter_ : int
    Number of iterations run.
{input_attributes}""",
    "dual_gap": """\
The duality gap: a bound on how far the objective is above its minimum. For "mcp"
and "scad" it is that of the last convex approximation.""",
    "penalty_attributes": """\
scale_ : ndarray of shape (n_features,)
    Only with ``standardize``: each column's standard deviation, or 1 if it is
    constant. ``coef_ * scale_`` compares columns whatever their units.
latent_coef_ : ndarray
    Only if groups overlap: each group's own copy of its coefficients, in the order of
    ``group_columns_``. The copies add up to ``coef_``.""",
    "alphas": """\
alphas : int or array-like, default=100
    The alphas to try, or their number. They are then spaced on a log scale, down from
    the smallest alpha that keeps no group.""",
    "cv_parameters": """\
eps : float or None, default=None
    The smallest alpha divided by the largest, when ``alphas`` is an integer. None ends
    the grid soon after the held-out loss stops falling. Unless ``tol`` is given, the
    folds are fitted approximately and at only some alphas, and the held-out losses in
    between are interpolated. The final fit has full accuracy.
cv : int, splitter, iterable of splits or None, default=None
    The folds, or their number; None is five. A number shuffles the rows with a fixed
    seed. A splitter gets X, y and the metadata that is passed to ``fit``.
rule : {"min", "1se"}, default="min"
    "min" chooses the alpha with the lowest mean held-out loss. "1se", the one standard
    error rule, chooses the largest alpha whose loss is within one standard error of
    that, and so keeps fewer groups.""",
    "cv_attributes": """\
alpha_ : float
    The chosen alpha.
l1_ratio_ : float
    The chosen ``l1_ratio``: the one that reaches the lowest mean held-out loss.
alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    The alphas, in decreasing order. With a list for ``l1_ratio`` there is a row for
    each value, and the losses get the same first axis.
fold_weights_ : ndarray of shape (n_folds,)
    Each fold's weight in the mean loss: its fraction of the held-out sample weight.
    It is zero for a fold that could not be scored.
standard_errors_ : ndarray of the shape of ``alphas_``
    The standard error of the mean loss at each alpha.""",
    "fit_intercept": """\
fit_intercept : bool, default=True
    Whether to fit an intercept.""",
    "fold_jobs": """\
n_jobs : int or None, default=None
    Number of joblib workers. The values of ``l1_ratio``, any independent targets and
    batches of folds run in parallel. On a small X, five folds are a single batch.""",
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
    The intercepts.""",
    "poisson_attributes": """\
coef_ : ndarray of shape (n_features,)
    The coefficients of the logarithm of the expected count.
intercept_ : float
    The intercept.""",
    "ties": """\
ties : {"efron", "breslow"}, default="efron"
    The rule for events at the same time. Efron's is the more accurate. Only under
    Breslow's is a sample weight of 2 the same as a repeated row, which is a tie.""",
    "cox_attributes": """\
coef_ : ndarray of shape (n_features,)
    The log hazard ratio for a unit of each feature.
intercept_ : float
    Zero, since the baseline hazard takes its place.
event_times_ : ndarray of shape (n_times,)
    The distinct times of the events, in increasing order.
log_baseline_hazard_ : ndarray of shape (n_times,)
    The log of the cumulative hazard at those times, for a row of zeros.""",
    "curve_arguments": """\
X : array-like, sparse matrix or operator of shape (n_samples, n_features)
    The rows to predict.
times : float, array-like of shape (n_times,) or None, default=None
    The times, in the unit of ``y``. None is ``event_times_``.
offset : float, array-like of shape (n_samples,) or None, default=None
    The offset of these rows, if the model was fitted with one.""",
    "table_arguments": """\
X : array-like, sparse matrix or operator of shape (n_samples, n_features)
    The table of features.
y : array-like of shape (n_samples,)
    The labels or the counts. For a Cox model, two columns (time, event), or a
    structured array with those two fields.
sample_weight : array-like of shape (n_samples,) or None, default=None
    The relative weight of each sample in the mean loss.""",
    "offset": """\
offset : float, array-like of shape (n_samples,) or None, default=None
    A known term of the linear predictor, such as the log of each count's exposure.
    With more than two classes it has a column for each, in the order of ``classes_``.
    A model that was fitted with one needs one to predict; 0 leaves it out.""",
    "pursuit_parameters": """\
n_nonzero : int or None, default=None
    The number of groups (not features) to keep, capped at those that exist. None tries
    several numbers, which is slower, and chooses by an information criterion (like the
    BIC). It may then keep no group.
structure : object or None, default=None
    Which groups may be non-zero together: a ``WaveletTree``, ``Clusters`` or your own
    ``Structure``. None allows any.""",
    "pursuit_stopping": """\
max_iter : int, default=200
    The maximum number of iterations.
tol : float, default=1e-3
    Stop when iterations no longer reduce the residual norm by this fraction.""",
    "refine": """\
refine : bool, default=True
    Whether to try swapping groups for better ones at the end, if the columns of X are
    strongly correlated, the groups differ in size, some dwarf the others, or the
    method may have stalled among too many. If the number of groups is not given, it
    may then grow, and correlated columns get a ridge penalty chosen from the data.
    False keeps the support that the published algorithm finds.""",
    "n_iter_no_change": """\
n_iter_no_change : int, default=5
    How many iterations without that progress to allow. More cost time, but help CoSaMP
    when there are barely enough measurements.""",
    "norm": """\
norm : {"l1", "l2", "linf", "tv"}, default="l1"
    The norm to bound: the sum of absolute values, the Euclidean norm, the largest
    absolute value, or the total variation. That is the sum of the absolute differences
    between neighbours, or for an image of the gradient's lengths.""",
    "splitting_parameters": """\
shape : tuple of int or None, default=None
    The shape of the image or volume, for the total variation. None is 1-D.
max_iter : int, default=20000
    The maximum number of iterations.
tol : float or None, default=None
    Stop when the optimality conditions hold to this relative error. None is 1e-8 (1e-7
    in ``TVBasisPursuit``), or 1e-5 for over 2500 features (1024 if X is a sparse matrix
    or an operator).""",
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
    Whether to fit an intercept. Pass False if y is ``X @ signal`` plus noise.
n_jobs : int or None, default=None
    Number of joblib workers that solve the columns of a 2-D ``y`` in parallel.
verbose : bool, default=False
    Whether to show a progress bar, which needs tqdm.""",
    "common_attributes": """\
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients, or the recovered signal.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept; zero without ``fit_intercept``.
{group_attributes}""",
    "group_attributes": """\
active_groups_ : ndarray, or a list with one per independent signal
    Labels of the groups that have non-zero coefficients.
n_iter_ : int, or ndarray with one per independent signal
    Number of iterations run.
{input_attributes}""",
    "input_attributes": """\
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
} | {name: f"{name} : {line}" for name, line in _RELATED.items()}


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
