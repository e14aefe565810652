from sklearn_avi import LTOResiduals, LTOTest, PlaceboResiduals, PlaceboTest
from tests.contract import Case
from tests.counterfactual.cases import random_panel


def placebos():
    return {"X": PlaceboResiduals(treated="u0", start=20).fit_transform(random_panel(20))}


def matches():
    return {"X": LTOResiduals(treated="u0", start=20).fit_transform(random_panel())}


CASES = [Case(PlaceboTest(), placebos, matches), Case(LTOTest(), matches, placebos)]
