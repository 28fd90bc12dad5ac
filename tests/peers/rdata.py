"""Record data for every type: samples, and seeded changes of them."""

import random
from collections.abc import Iterator

Data = tuple[int, bytes]

NAPTR, SVCB = 35, 64
EDGES = (0, 1, 2, 3, 4, 5, 6, 9, 0x0A, 0x10, 0x40, 0x7F, 0x80, 0xA0, 0xC0, 253, 254, 255)
PATTERN = [*"az09-^$.*+?|(){}[],:=!\\\xe9", "{2}", "{1,3}", "{3,1}", "{256}", "\\1", "(a)", "[a-z]"]
BRACKET = [*"az09-^[]:.=\\\xe9", "a-z", "[:digit:]", "[:no:]", "[.a.]", "[=a=]", "[.ab.]"]
TEMPLATE = [*"/a{}?,*:%.+& =1\xe9", "dns", "{?dns}", "{dns}", "{?a,dns}", "{dns:9}", "%2f", "{a}"]
# What follows the numbers of a key, a signature or a certificate with a private algorithm.
PRIVATE = (b"\1a\0key", b"\1a\0", b"\0k", b"\4\6\2\x2b\6key", b"\4\6\2\x2b\6", b"\6\2\x2b\6key")


def counted(text: bytes) -> bytes:
    return bytes([len(text)]) + text


def naptr(expression: str) -> Data:
    return NAPTR, b"\0\1\0\1\1u\7E2U+sip" + counted(expression.encode("latin-1")) + b"\0"


def service(key: int, value: bytes, priority: int = 1) -> Data:
    return SVCB, priority.to_bytes(2) + b"\0" + key.to_bytes(2) + len(value).to_bytes(2) + value


def changed(data: bytes, chance: random.Random, count: int) -> Iterator[bytes]:
    yield from (data[:size] for size in range(min(len(data), 22)))
    yield from (data + tail for tail in (b"\0", b"\1", b"\1a", b"\xff" * 17))
    for _ in range(count):
        octets = bytearray(data or b"\0")
        for _ in range(chance.choice((1, 1, 2))):
            # The fields that decide the form of the rest come first.
            at = chance.randrange(min(len(octets), chance.choice((5, 99))) or 1)
            new = chance.choice((chance.choice(EDGES), chance.randrange(256)))
            octets[at : at + chance.choice((1, 1, 1, 1, 0, 2))] = [new]
        yield bytes(octets)


def generate(samples: list[Data], seed: int, count: int) -> Iterator[Data]:
    """`count` is the number of random changes of each sample."""
    chance = random.Random(seed)

    def some(parts: list[str], most: int) -> str:
        return "".join(chance.choices(parts, k=chance.randint(0, most)))

    for rtype, data in samples:
        yield from ((rtype, other) for other in changed(data, chance, count))
    for algorithm in (b"\1", b"\xfd", b"\xfe"):
        heads = [(rtype, b"\0\0\3" + algorithm) for rtype in (25, 48, 57, 60)]
        heads += [(37, b"\0\1\0\0" + algorithm), (24, b"\0\1" + algorithm + bytes(16))]
        for rtype, head in heads:
            for tail in PRIVATE:
                yield rtype, head + tail
                yield rtype, head + chance.choice(list(changed(tail, chance, count)))
    yield 24, b"\0\0\x0d" + bytes(16) + b"signature"
    for rtype in (43, 59, 32768, 32769):
        for kind in range(8):
            yield from ((rtype, bytes([0, 1, 13, kind]) + b"d" * size) for size in (1, 32, 48))
    for _ in range(count * 10):
        yield naptr(f"!{some(PATTERN, 5)}!{some(['x', chr(92), '1', '0', '2'], 2)}!")
        yield naptr(f"![{some(BRACKET, 5)}]!x!")
        yield service(7, f"/{some(TEMPLATE, 2)}{{?dns{some(TEMPLATE, 1)}}}".encode())
        yield service(7, f"/{some(TEMPLATE, 5)}".encode())
        value = bytes(chance.choices((0, 1, 2, 97), k=chance.randint(0, 4)))
        yield service(chance.choice((*range(14), 65535)), value, chance.randint(0, 1))
