import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from online_lasso import OnlineLasso
from online_lasso.kernels.threads import parts_for, thread_count
from tests.oracle import Oracle
from tests.variants import VARIANTS, label, samples_for, tolerance


def assert_follows_oracle(options, shape):
    G, y = samples_for(options, 1, shape)
    expected = Oracle(shape[-1], **options).trajectory(G, y)
    found = OnlineLasso.paper(shape[-1], **options).trace(G, y).coef
    assert expected.any()
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance(options))


# 300 instances pass several folds of the held samples, and a refresh of the gradient.
@pytest.mark.parametrize(
    "shape", [(300, 1), (60, 3, 1), (60, 2, 2), (300, 13), (150, 70), (60, 4, 70)], ids=str
)
@pytest.mark.parametrize("options", VARIANTS, ids=label)
def test_every_variant_follows_the_oracle(options, shape):
    assert_follows_oracle(options, shape)


@pytest.mark.parametrize("shape", [(40, 301), (15, 25, 301)], ids=str)
@pytest.mark.parametrize("options", VARIANTS, ids=label)
@pytest.mark.slow
def test_every_variant_follows_the_oracle_with_several_hundred_features(options, shape):
    assert_follows_oracle(options, shape)


@pytest.mark.parametrize(
    "options", [{"mu_scale": 0.0}, {"mu_scale": 2.0, "mu_decay": 0.5}, {"proximal": 0.5}], ids=str
)
def test_the_penalty_and_the_proximal_weight_follow_the_oracle(options):
    assert_follows_oracle(options, (100, 2, 21))


def test_instances_of_different_sizes_follow_the_oracle():
    options = {"weighted": True, "mu_decay": 0.4, "mu_scale": 1.0, "forgetting": 0.98}
    sizes = np.random.default_rng(0).integers(1, 20, 300)
    G, y = samples_for(options, 0, (sizes.sum(), 12))
    cuts = np.cumsum(sizes)[:-1]
    expected = Oracle(12, **options).trajectory(np.split(G, cuts), np.split(y, cuts))
    found = OnlineLasso.paper(12, **options).trace(G, y, sizes).coef
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"dtype": complex, "forgetting": 0.95}], ids=label)
@pytest.mark.slow
def test_a_model_large_enough_for_threads_follows_the_oracle(options):
    assert parts_for(2001) > 1
    assert_follows_oracle(options, (5, 20, 2001))


def test_a_large_model_has_the_same_bits_on_one_thread_and_on_two():
    (G, y), states = samples_for({}, 0, (260, 2001)), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            if thread_count() < threads:
                pytest.skip("only one thread is allowed here")
            model = OnlineLasso.paper(2001, forgetting=0.99)
            model.update_many(G, y)
        states.append(model.export_state(copy=False))
    assert model.coef_.any()
    np.testing.assert_equal(*states)


def test_a_weighted_penalty_finds_the_support_without_shrinking_it():
    random, x = np.random.default_rng(0), np.r_[1.0, -1.5, 2.0, np.zeros(27)]
    G = random.standard_normal((3000, 30))
    y = G @ x + 0.4 * random.standard_normal(3000)
    model = OnlineLasso.paper(30, mu_scale=1, mu_decay=0.4, weighted=True)
    model.update_many(G, y)
    np.testing.assert_array_equal(model.coef_ != 0, x != 0)
    np.testing.assert_allclose(model.coef_[:3], np.linalg.lstsq(G[:, :3], y)[0], atol=1e-3)


def test_a_weighted_penalty_warns_when_it_decays_too_fast():
    with pytest.warns(UserWarning, match="mu_decay below 0.5"):
        OnlineLasso.paper(3, weighted=True)
