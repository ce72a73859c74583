"""What a variable's name and values suggest about its role."""

import re

import numpy as np

from irsbench.files.formats.variables import Variable

USUAL_NAMES = {
    "ap_irs": {"g", "h1", "hbi", "hai", "hbr"},
    "irs_user": {"hr", "h2", "hiu", "hru", "g"},
    "direct": {"h", "hd", "hbu", "hau"},
}
_AP = "(bs?|ap?|tx?|s|base(station)?|transmitter|source|gnb)"
_IRS = "(i|r|irs|ris|surface)"
_USER = "(ue?s?|users?|b|k|rx|d|receiver|destination)"
_TO = "(2|to)?"
_HINTS = {
    "ap_irs": re.compile(rf"[ghz]?({_AP}{_TO}{_IRS}|{_IRS}{_TO}{_AP}|bs|ap|tx?)|g.*"),
    "irs_user": re.compile(rf"[ghz]?({_IRS}{_TO}{_USER}|{_USER}{_TO}{_IRS}|{_IRS}|ue?|user|k)|h|hr."),
    "direct": re.compile(rf"[ghz]?({_AP}{_TO}{_USER}|{_USER}{_TO}{_AP}|u?d|0|los)|d{_USER}|.*direct.*"),
    "cascaded": re.compile(r".*(casc|total|eff).*|h"),
}
_OWN_WORDS = {"direct": re.compile("direct(?!ion|ory|ivity)"), "cascaded": re.compile("casc")}
_CHANNEL = re.compile(r"[hgd].*|.*chan.*")
_ANSWER = re.compile(r"w(opt|star)?|(opt)?(theta|phi|phase|beam|precod)(s|er|opt|star)?")
_OTHER = re.compile(
    r"[vwf](opt|star)?|.*(theta|phi|phase|beam|precod|rate|snr|power|eve|dist|pos).*|[hg][abirs]?e"
)


def has_usual_name(role: str, name: str) -> bool:
    """Case, underscores and a struct's name do not count. But a capital H can be any link."""
    field = name.rpartition(".")[2]
    return field != "H" and field.lower().replace("_", "").removesuffix("all") in USUAL_NAMES.get(role, ())


def is_spelt_out(role: str, name: str) -> bool:
    """Whether the name has the role's own word in it, as `directChannel` has."""
    return role in _OWN_WORDS and _OWN_WORDS[role].search(name.lower()) is not None


def is_answer_like(name: str) -> bool:
    """Whether the name is plainly that of phases or of beams."""
    return bool(_ANSWER.fullmatch(_stem(name)))


def is_link_like(name: str) -> bool:
    """Whether the name could be that of any link between the access point, the surface and the user."""
    stem = _stem(name)
    fits = any(pattern.fullmatch(stem) for pattern in (_CHANNEL, *_HINTS.values())) or "chan" in name.lower()
    return fits and not _OTHER.fullmatch(stem)


def likelihood(role: str, name: str, variable: Variable) -> float:
    """Higher for a better candidate. Phases have unit modulus, and channels are nearly always complex."""
    stem = _stem(name)
    values = variable.sample
    hinted = {each for each, hint in _HINTS.items() if hint.fullmatch(stem) or has_usual_name(each, name)}
    hinted |= {"ap_irs"} if stem == "h" and "H" in name else set()
    if ending := re.search(r"_([dr])(_all)?$", name.lower()):
        hinted = {"direct" if ending[1] == "d" else "irs_user"}
    named = 1.5 + 0.5 * (has_usual_name(role, name) and stem != "h") if role in hinted else -bool(hinted)
    score = 1 + named + 0.5 * is_link_like(name) - 3 * bool(_OTHER.fullmatch(stem))
    score -= role == "irs_user" and name.rpartition(".")[2].startswith("G")  # papers write that link as g
    score -= 0.7 * bool(re.search(r"[^\W_]H(_all)?$", name))  # a copy that is conjugated and transposed
    if values.size:
        score -= 1.25 * (not np.iscomplexobj(values)) + 3 * np.allclose(abs(values), 1, atol=1e-4)
    return score


def _stem(name: str) -> str:
    """Without the case, the underscores, and a word such as `channel` beside the ones that tell."""
    letters = re.sub(r"(all|ch|mat|test|train)$", "", re.sub(r"[\W_]", "", name.rpartition(".")[2].lower()))
    return re.sub(r"^chan(nel)?s?(?=[a-z]{2})(?!nel)|(?<=..)chan(nel)?s?$", "", letters)
