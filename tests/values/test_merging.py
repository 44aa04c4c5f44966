from pint_ensemble.noise.parameters import Jitter, NoiseParameters, PowerLaw, White
from pint_ensemble.values.merging import row_for_release


def test_a_release_gets_its_own_back_ends_in_every_term():
    def law(*backends):
        return PowerLaw(-13, 3, backends=backends or None)

    merged = NoiseParameters(
        {"A@one": White(2), "A@two": White(3)},
        {"red": law(), "system: 1": law("A@one", "B@two"), "system: 2": law("A@two")},
        jitter=(Jitter(1, None, ("A@one",)), Jitter(2, None, ("A@two",)), Jitter(3, (0, 900))),
    )
    sources = [{"release": name, "piece_of": None, "backend_flag": "f"} for name in ("one", "two")]
    row = row_for_release({"sources": sources, "fitted_noise": merged.to_json()}, "one")
    assert NoiseParameters.from_json(row["fitted_noise"]) == NoiseParameters(
        {"A": White(2)},
        {"red": law(), "system: 1": law("A")},
        jitter=(Jitter(1, None, ("A",)), Jitter(3, (0, 900))),
    )
