"""What of a script may reach the engine, which must write no file and load no library."""

COORDINATE_COMMANDS = ("buscoords", "latlongcoords")
ELEMENT_OPTIONS = ("class", "type", "element", "object")  # these choose the active one
CLOCK_OPTIONS = ("hour", "sec", "time")
# We set the first two ourselves, and the rest are too common to be worth a note.
UNREMARKED_OPTIONS = (
    *("maxiterations", "maxcontroliter"),
    *("normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu"),
)
IGNORED_CLASSES = ("monitor",)
SHAPES = ("loadshape", "tshape", "priceshape")
DATA_FILES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")

_SWITCHES = ("relay", "recloser", "fuse", "swtcontrol")
_SIDE_EFFECTS = ("usermodel", "userdata", "shaftmodel", "shaftdata", "dynadata", "memorymapping")
_SUSPECT_WORDS = ("file", "dll", "trace")


def builds_circuit(kind: str, key: str) -> bool:
    """False for a property that writes a file, or loads a library."""
    if key == "action":
        return kind in _SWITCHES
    return key not in _SIDE_EFFECTS and not any(word in key for word in _SUSPECT_WORDS)
