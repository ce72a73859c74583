"""Parameters as a paper names them: in words or symbols, and with their units."""

import re

AXES = {
    "M": "Number of elements M",
    "Nt": "Number of transmit antennas Nt",
    "K": "Number of users K",
    "Nr": "Number of receive antennas Nr",
    "L": "Number of taps L",
    "N": "Number of subcarriers N",
    "subcarriers": "Number of subcarriers N",
    "spacing": "Element spacing, wavelengths",
    "bandwidth_mhz": "Bandwidth, MHz",
    "bits": "Bits per element",
    "group": "Elements per group",
    "scenario": "",
    "surface": "",
    "csi": "",
    "power_dbm": "Transmit power, dBm",
    "noise_dbm": "Noise power, dBm",
    "sinr_db": "SINR target, dB",
    "k_factor_db": "Rician factor, dB",
    "length": "Pilot length",
    "nmse_db": "NMSE of the estimate, dB",
    "csi.power_dbm": "Training power, dBm",
    "budget": "Budget of probes",
    "direct_link": "Direct link's relative amplitude",
}
SYMBOLS = {"M": "M", "Nt": "Nt", "K": "K", "Nr": "Nr", "power_dbm": "P", "nmse_db": "NMSE", "group": "Group"}
SYMBOLS |= {"budget": "Budget", "L": "L", "N": "N", "subcarriers": "N"}
_UNITS = {"_dbm": "dBm", "_db": "dB", "spacing": "wavelengths"} | dict.fromkeys(
    ("distance", "_x", "_y", "_z", "radius"), "m"
)
_WORDS = {"ap irs": "AP-IRS", "irs user": "IRS-user", "ap user": "AP-user", "irs": "IRS", "ap ": "AP "}
_SCENARIOS = {
    "rayleigh": "Rayleigh fading",
    "rayleigh-taps": "Rayleigh taps",
    "bjornson2022": "Set-up of Björnson (2022)",
    "rician": "Rician fading",
    "correlated": "Correlated fading",
    "mmwave": "mmWave",
    "blocked": "No direct link",
    "geometric": "Geometric model",
}


def axis_name(name: str) -> str:
    """An axis's label, with the unit that the parameter's name implies after a comma."""
    if name in AXES:
        return AXES[name]
    words = re.sub(
        r" ([xyz])$", r" position \1", name.removesuffix("_dbm").removesuffix("_db").replace("_", " ")
    )
    for short, long in _WORDS.items():
        if words.startswith(short):
            words = long + words.removeprefix(short)
    units = [f", {unit}" for ending, unit in _UNITS.items() if name.endswith(ending)]
    return words[:1].upper() + words[1:] + "".join(units[:1])


def short_name(name: str) -> tuple[str, str]:
    """A parameter's symbol, or else its words; and its unit, which may be empty."""
    words, _, unit = axis_name(name).partition(", ")
    return SYMBOLS.get(name, "Direct link" if name == "direct_link" else words or name.title()), unit


def setting(name: str, value: float) -> str:
    """As in `P = −10 dBm`."""
    if (name, value) == ("direct_link", 0):
        return "no direct link"
    words, unit = short_name(name)
    return f"{words} = {f'{value:g}'.replace('-', '−')} {unit}".strip()


def scenario_name(name: str) -> str:
    """`Set-up of Guo (2020)` for guo2020. A name of the user's own stays as it is."""
    paper = re.fullmatch(r"([a-z]+)(20\d\d)", name)
    return _SCENARIOS.get(name, f"Set-up of {paper[1].title()} ({paper[2]})" if paper else name)
