"""Choose the range of lengths with GridSearchCV, with labels and without."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from skpalmad import PALMADDetector
from skpalmad.model_selection import WholeSeriesSplit, roc_auc_scorer

# A pulse every 80 points, one of them missing. Only windows longer than a pause can tell.
X = np.exp(-(((np.arange(8000) % 80 - 40) / 5) ** 2))
y = np.zeros(8000, dtype=int)
X[2320:2400], y[2320:2400] = 0, 1
X += 0.03 * np.random.default_rng(1).standard_normal(8000)

grid = {"length_range": [(5, 8), (100, 110), (12, 16)]}
print("with labels:   ", GridSearchCV(PALMADDetector(), grid).fit(X, y).best_params_)
print("without labels:", GridSearchCV(PALMADDetector(), grid).fit(X).best_params_)

search = GridSearchCV(PALMADDetector(), grid, cv=WholeSeriesSplit(), scoring=roc_auc_scorer)
print("by ROC AUC:    ", search.fit(X, y).best_params_)
