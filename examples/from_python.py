"""Run a scenario from Python, and read its records: python from_python.py"""

import fedltsat

for bits in (2, 4, 8):
    compressor = f"adaptive:bits={bits}"
    run = fedltsat.run(settings={"uplink.compressor": compressor, "evaluation.stop-at-target": True})
    last = run.rounds[-1]
    print(
        f"{compressor}: error {last['error']:.1e} after {last['mission_seconds'] / 3600:.1f} h and {last['bytes_up']} B"
    )
