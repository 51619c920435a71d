"""A run on the card, taken home and brought back."""

import pytest

import ancd
from jack_rig import CARD
from programs import simulate_config


@pytest.mark.slow
def test_a_replay_predicts_the_card_and_its_filter_works_there_with_no_measurement(lab, record):
    duct = lab.rig()
    duct.set(hiss=100)
    settings = {"duration": 5, "controller": {"taps": 400}}
    first = lab.run({"audio": CARD} | settings)
    on_card = first.finish()["attenuation_db"]
    home = simulate_config(lab.folder, settings | {"simulation": {"replay": str(first.folder)}})
    assert home.summary["attenuation_db"] == pytest.approx(on_card, abs=2)

    daemon = lab.run({"audio": CARD, "controller": {"algorithm": "fixed", "start_from": str(home.folder)}})
    daemon.wait_for("control_started")
    duct.listen(0.5)
    heard = duct.listen(2).usual_attenuation_db()
    record(card_db=on_card, replay_db=home.summary["attenuation_db"], fixed_db=heard)
    assert heard > on_card - 3 and not daemon.events("identification_started", "weights_aligned")

    rig = ancd.connect(daemon.socket)
    rig.set_weights(0.5 * rig.weights())
    assert len(rig.signals(0.5)["error_1"]) == 1000
    duct.listen(1)  # a pilot may first make sure that the loudspeaker is heard
    assert duct.listen(2).usual_attenuation_db() == pytest.approx(6, abs=0.5)
    daemon.stop()
