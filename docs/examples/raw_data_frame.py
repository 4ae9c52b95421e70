"""
A raw data frame in one call
============================

A table as a spreadsheet would save it, with text, decimal commas, dates and gaps.
``table_pipeline`` encodes each column as one group, and the display shows what the kept
ones do. The measurements are scikit-learn's diabetes data; the last two columns are
noise.
"""

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from sklearn_blocksparse import GroupLassoCV, table_pipeline
from sklearn_blocksparse.plotting import EffectDisplay

data, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
rng, n = np.random.default_rng(0), len(y)
frame = pd.DataFrame(
    {
        "age": data.age,
        "sex": data.sex.map({1: "a", 2: "b"}),
        "body mass index": [f"{value:.1f}".replace(".", ",") for value in data.bmi],
        "blood pressure": [f"{value:.0f} mmHg" for value in data.bp],
        "HDL": pd.cut(data.s3, [0, 40, 60, 100], labels=["low", "normal", "high"]),
        "log triglycerides": data.s5,
        "clinic": rng.choice([f"clinic {k}" for k in range(20)], n),
        "visit": rng.choice(pd.date_range("2020", "2023").strftime("%d/%m/%Y"), n),
    }
)
frame.loc[rng.random(n) < 0.05, "blood pressure"] = "n/a"
train, test, y_train, y_test = train_test_split(frame, y, random_state=0)

model = table_pipeline(GroupLassoCV(rule="1se"), splines=3).fit(train, y_train)
print("read as:", model[0].kinds_)
print("keeps:", ", ".join(model[-1].active_groups_))
print(f"test R^2 {model.score(test, y_test):.2f}")

# %%
# Each panel is what one variable adds to the prediction, compared with its average.
EffectDisplay.from_estimator(model).figure_.savefig("raw_data_frame.png")
