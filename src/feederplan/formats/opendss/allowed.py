"""What a script may do. Anything that is not listed is skipped, and the user is told."""

# These take no file and set no property by name.
COMMANDS = (
    *("clear", "clearall", "init", "buildy", "makebuslist", "reprocessbuses"),
    *("enable", "disable", "open", "close", "remove", "reconductor", "allocateloads"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "setbusxy", "interpolate"),
)
COORDINATE_COMMANDS = ("buscoords", "latlongcoords")
ELEMENT_OPTIONS = ("class", "type", "element", "object")  # these choose the active one
OPTIONS = (
    *(*ELEMENT_OPTIONS, "terminal", "bus", "allowduplicates", "zonelock", "tolerance", "%normal"),
    *("year", "%growth", "loadmult", "genmult"),
    *("allocationfactors", "cfactors", "numallociterations"),
    *("voltagebases", "basefrequency", "defaultbasefrequency", "earthmodel", "longlinecorrection"),
)
# We set the first two ourselves, and the rest change nothing in a snapshot.
IGNORED_OPTIONS = (
    *("maxiterations", "maxcontroliter"),
    *("cktmodel", "normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu"),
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
