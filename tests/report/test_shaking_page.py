from dataclasses import replace

import etas_jax as ej
from etas_jax._report.audience import Audience
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.language import ENGLISH
from etas_jax._report.places import Place
from tests import samples


def with_catalog(catalog):
    """The sample's simulations, as if from a fit to this catalogue."""
    return samples.altered(samples.forecast(), fit=samples.fit_of(samples.fit().model, catalog, draws=20))


def test_the_shaking_says_where_it_does_not_hold():
    def told(record, **changes):
        bulletin = replace(Bulletin.of(record), audience=Audience(**changes))
        return " ".join([*bulletin.cautions(), *bulletin.shaking.notes(ENGLISH)]), bulletin

    record, sequence = samples.forecast(), samples.sequence()
    assert told(record)[1].cautions() == [] and "no depths" not in told(record)[0]
    assert "about 120 km deep" in told(with_catalog(sequence.assign(depth=121.3)))[0]
    assert "put at 10 km" in told(with_catalog(sequence.drop(columns="depth")))[0]
    assert "smaller than those counted" in told(record, min_magnitude=6.5)[0]
    assert "check the coordinates" in told(record, places=(Place("A", -37.6, 79.9),))[0]
    text, small = told(samples.altered(record, max_magnitude=4.8))
    assert "none is forecast" in text and small.shaking.rows == []

    class Ours(ej.IntensityEquation):
        pass

    assert "own: Ours" in (text := told(record, equation=Ours())[0]) and "Allen" not in text
