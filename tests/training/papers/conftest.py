import pytest


@pytest.fixture(autouse=True)
def seeded():
    pytest.importorskip("joblib")
    from training.tasks import seed_everything

    seed_everything(0)
