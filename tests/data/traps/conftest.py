import pytest

import mmjax as mm

STATIONS = "station,x,y\n" + "".join(
    f"S{at + 1},{500000 + at % 3 * 1000},{4000000 + at // 3 * 1000}\n" for at in range(9)
)
LOG = "animal,station,occasion\nA,S1,1\nA,S2,2\nB,S5,1\nB,S5,3\nB,S6,3\nC,S9,2\n"


@pytest.fixture
def read(tmp_path):
    def from_text(log=LOG, traps=STATIONS, **options):
        texts = {"source": log, "traps": traps} | {
            k: x for k, x in options.items() if isinstance(x, str) and "\n" in x
        }
        for name, text in texts.items():
            options[name] = tmp_path / f"{name}.{'geojson' if text.startswith('{') else 'csv'}"
            options[name].write_text(text)
        return mm.read_detections(**options)

    return from_text
