"""The inversion estimator (Thall 1996, eqs. 6-8): undo the background's errors in each patient."""

import numpy as np

from zoo.common.errors import DataError
from zoo.common.words import listing
from zoo.families.fish.data import FishData
from zoo.families.fish.estimate import background_maximum
from zoo.families.fish.likelihood.information import Information
from zoo.families.fish.likelihood.misclassification import ErrorModel
from zoo.families.fish.likelihood.multinomial import effective_cells
from zoo.tables.table import Table, labelled


def invert(errors: ErrorModel, data: FishData, rho: float) -> Table:
    """Estimate every type's proportion by inversion, with delta-method standard errors."""
    background, start = data.take(~data.is_patient), np.array(errors.start)
    undetermined = Information(errors, background, start, background.pure).undetermined()
    if undetermined.any():
        raise DataError(
            "Inversion takes the error rates from the background alone, which does not determine "
            f"{listing(np.compress(undetermined, errors.parameters))}. Use the joint estimates."
        )
    rates = background_maximum(errors, data, start, rho).rates[0]
    information = Information(errors, background, rates, background.pure, rho)
    inverse = np.linalg.inv(errors.matrix(rates))

    counts = data.counts[data.is_patient]
    psi = counts / counts.sum(axis=1, keepdims=True)
    proportions = psi @ inverse.T
    from_counts = (psi @ (inverse**2).T - proportions**2) / effective_cells(counts, rho)[:, None]
    by_rate = inverse @ np.einsum("akj,rj->rka", errors.slopes(rates), proportions)
    from_rates = np.vecdot(by_rate @ np.linalg.inv(information.of_rates), by_rate)
    se = np.sqrt(np.maximum(from_counts + from_rates, 0))

    columns = {f"estimate_{name}": proportions[:, j] for j, name in enumerate(data.categories)}
    columns |= {f"se_{name}": se[:, j] for j, name in enumerate(data.categories)}
    columns["admissible"] = (proportions > -1e-12).all(axis=1)
    return labelled(data.label_name, data.units, columns)
