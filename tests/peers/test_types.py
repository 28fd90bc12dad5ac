"""Every record type, as BIND reads it."""

from lab import APEX, ROOT, ZONECUT, Lab

SAMPLES = ROOT / "crates/zonefile/tests/zonefile/types.zone"


def test_bind_knows_no_type_that_lacks_a_sample(lab: Lab):
    sampled = {line.split()[3] for line in SAMPLES.read_text().splitlines() if line[0] != ";"}
    assert set(lab.run("named-rrchecker", "-T").split()) <= sampled


def test_bind_reads_every_sample_and_we_read_what_bind_prints(lab: Lab):
    def octets(data):
        owner = "@" if data.startswith("SOA") else "x"
        text = f"{APEX if owner == 'x' else '@ 1 NS a.'}\n{owner} 1 {data}\n"
        dump = lab.run(ZONECUT, "dump", "-", "--origin", "test", "--generic", stdin=text)
        return dump.splitlines()[-1].split()[3:]

    for line in SAMPLES.read_text().splitlines():
        if not line.startswith(";"):
            data = line.removeprefix("t. 1 IN ")
            printed, generic = lab.run(
                "named-rrchecker", "-p", "-u", stdin=f"IN {data}\n"
            ).splitlines()
            rtype, mark, length, *digits = generic.lower().split()[1:]
            expected = [rtype.upper(), mark, length, *filter(None, ["".join(digits)])]
            assert octets(data) == expected, data
            assert octets(printed.removeprefix("IN\t")) == expected, printed
