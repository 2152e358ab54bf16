"""Learn a distance for nearest neighbours on wines whose columns have very different units."""

from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spdopt import MetricLearner

X, y = load_wine(return_X_y=True)
for name, steps in {
    "Euclidean": [],
    "standardised": [StandardScaler()],
    "geometric": [MetricLearner()],
    "logistic": [MetricLearner("logistic", random_state=0)],
}.items():
    accuracy = cross_val_score(make_pipeline(*steps, KNeighborsClassifier()), X, y).mean()
    print(f"{name:24} accuracy {accuracy:.3f}")
