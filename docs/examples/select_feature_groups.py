"""
Select variables in a pipeline of your own
==========================================

scikit-learn's encoders turn a category into several indicators, and a number into
several splines. ``groups=by_prefix`` groups those by the start of their names, so that
each variable is kept or dropped whole. The data are scikit-learn's diabetes table, with
two columns of noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from sklearn_blocksparse import BSBL, GroupLassoCV, by_prefix
from sklearn_blocksparse.plotting import GroupNormDisplay, RegularizationPathDisplay

table, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
rng = np.random.default_rng(0)
table["sex"] = table["sex"].map({1: "a", 2: "b"})
table["age_band"] = pd.cut(
    table.pop("age"), [0, 40, 60, 99], labels=["low", "mid", "high"]
)
table["noise_label"] = rng.choice(["north", "south", "east", "west"], len(table))
table["noise_value"] = rng.normal(size=len(table))

encode = make_column_transformer(
    (OneHotEncoder(sparse_output=False), ["sex", "age_band", "noise_label"]),
    remainder=SplineTransformer(n_knots=3, degree=2),
    verbose_feature_names_out=False,
)
train, test, y_train, y_test = train_test_split(table, y, random_state=0)

# %%
# The group lasso that predicts best also keeps noise. MCP (the minimax concave penalty)
# does not shrink strong groups, and "1se" takes the strongest penalty within one
# standard error of the best. BSBL is Bayesian: it estimates a variance for each group,
# and drops those whose variance is zero.
models = {
    "group lasso": GroupLassoCV(by_prefix),
    "MCP, 1se": GroupLassoCV(by_prefix, penalty="mcp", rule="1se"),
    "BSBL": BSBL(by_prefix),
}
pipelines = {}
figure, axes = plt.subplots(1, 3, figsize=(7.5, 4.2), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    pipeline = pipelines[name] = make_pipeline(encode, StandardScaler(), model)
    # The names reach the last step only if every step passes on a data frame.
    pipeline.set_output(transform="pandas").fit(train, y_train)
    kept = ", ".join(model.active_groups_)
    print(f"{name:12} test R^2 {pipeline.score(test, y_test):.2f}, keeps {kept}")
    GroupNormDisplay.from_estimator(pipeline, ax=ax)
    ax.set(title=name, xlabel="norm", ylabel="")
figure.savefig("select_feature_groups.png")

# %%
# The path shows the order in which the columns enter.
path = RegularizationPathDisplay.from_estimator(
    pipelines["group lasso"], train, y_train
)
path.figure_.savefig("select_feature_groups_path.png")
