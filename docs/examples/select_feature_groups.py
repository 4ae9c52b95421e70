"""
Select whole columns of a table
===============================

Categories become several indicators and numbers become several splines, but a
column should be kept or dropped whole. ``groups=by_prefix`` traces each feature to
its source. The data are scikit-learn's diabetes table, with two columns of noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from sklearn_blocksparse import GroupLassoCV, by_prefix
from sklearn_blocksparse.plotting import GroupNormDisplay, RegularizationPathDisplay

table, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
rng = np.random.default_rng(0)
table["sex"] = table["sex"].map({1: "a", 2: "b"})
table["age_band"] = pd.cut(
    table.pop("age"), [0, 40, 60, 99], labels=["low", "mid", "high"]
)
table["noise_label"] = rng.choice(["north", "south", "east", "west"], len(table))
table["noise_number"] = rng.normal(size=len(table))

encode = make_column_transformer(
    (OneHotEncoder(sparse_output=False), ["sex", "age_band", "noise_label"]),
    remainder=SplineTransformer(n_knots=3, degree=2),
    verbose_feature_names_out=False,
)
pipeline = make_pipeline(
    encode, StandardScaler(), GroupLassoCV(by_prefix, alphas=40, eps=0.01)
)
# The names reach the last step only if every step passes on a data frame.
pipeline.set_output(transform="pandas")

train, test, y_train, y_test = train_test_split(table, y, random_state=0)
pipeline.fit(train, y_train)
print("kept:", ", ".join(pipeline[-1].active_groups_))
print(f"test R^2: {pipeline.score(test, y_test):.2f}")

figure, axes = plt.subplots(
    1, 2, figsize=(12, 5), width_ratios=[2, 1], layout="constrained"
)
RegularizationPathDisplay.from_estimator(pipeline, train, y_train, ax=axes[0])
GroupNormDisplay.from_estimator(pipeline, ax=axes[1])
figure.savefig("select_feature_groups.png")
