"""
Select properties that classify tumours
=======================================

scikit-learn's Wisconsin breast cancer table gives the mean, the standard error and the
worst value of ten properties of cell nuclei. Measuring a property yields all three, so
they are kept or dropped together. ``rule="1se"`` takes the strongest penalty whose
validation loss is within one standard error of the best.
"""

from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_blocksparse import LogisticGroupLassoCV
from sklearn_blocksparse.plotting import RegularizationPathDisplay


def cell_property(column):
    return column.removeprefix("mean ").removeprefix("worst ").removesuffix(" error")


data = load_breast_cancer(as_frame=True)
X, y = data.data, data.target_names[data.target]
train, test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

model = LogisticGroupLassoCV(groups=cell_property, rule="1se")
pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
pipeline.fit(train, y_train)
print("kept:", ", ".join(model.active_groups_))
print(f"test accuracy: {pipeline.score(test, y_test):.3f}")
print(f"test log-loss: {log_loss(y_test, pipeline.predict_proba(test)):.3f}")

display = RegularizationPathDisplay.from_estimator(pipeline, train, y_train)
display.figure_.savefig("classify_tumours.png")
