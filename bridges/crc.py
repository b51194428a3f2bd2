"""Eight-bit cyclic redundancy checks, with a start of zero and no final XOR."""


class Crc8:
    def __init__(self, polynomial: int, reflected: bool = False) -> None:
        table = list(range(256))
        for _ in range(8):
            if reflected:
                table = [value >> 1 ^ polynomial * (value & 1) for value in table]
            else:
                table = [(value << 1 & 0xFF) ^ polynomial * (value >> 7) for value in table]
        self.table = bytes(table)

    def __call__(self, data: bytes) -> int:
        crc, table = 0, self.table
        for byte in data:
            crc = table[crc ^ byte]
        return crc
