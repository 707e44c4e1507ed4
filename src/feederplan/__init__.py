"""Where on a distribution feeder to connect generators and reactive support, and how large.

The names in `__all__` are the public interface. Each is imported when first used, so that the
command line can show its help without loading NumPy or Numba.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "analysis.batch": ("batch", "BatchResult"),
    "analysis.hosting": ("hosting", "HostingResult"),
    "analysis.box": ("problem", "screen", "ScreenResult"),
    "analysis.compare": ("compare", "CompareResult"),
    "analysis.dispatch": ("dispatch", "DispatchResult"),
    "analysis.export": ("convert", "export"),
    "analysis.flow": ("flow",),
    "analysis.flow_many": ("flow_many", "FlowBatch"),
    "analysis.impedance": ("impedance", "ImpedanceResult"),
    "analysis.pareto": ("pareto", "ParetoResult"),
    "analysis.place": ("place",),
    "analysis.reproduce": ("reproduce", "ReproduceResult"),
    "analysis.results": ("FlowResult", "PlaceResult", "LimitReading"),
    "analysis.scan": ("scan", "ScanResult"),
    "analysis.strategies": ("strategies", "StrategiesResult"),
    "analysis.stress": ("stress", "StressResult"),
    "base.errors": ("FeederplanError", "InputError", "NoSolutionError"),
    "formats.loading": ("feeders", "load"),
    "formats.profiles": ("profiles",),
    "formats.spectra": ("spectra",),
    "network.elements": ("Branch", "ExistingGenerator", "Load", "Shunt", "Source"),
    "network.feeder": ("Feeder",),
    "formats.folders": ("feeder_files",),
    "network.layout": ("diagram", "Diagram"),
    "report.figures.catalogue": ("figures", "write_figures"),
    "report.page": ("report_html", "write_report"),
    "report.repeating": ("study_file",),
    "report.tables": ("tables", "write_tables"),
    "report.text": ("describe",),
    "search.methods": ("methods",),
    "study.devices": ("Capacitors", "Dstatcoms", "Generators", "Regulators"),
    "study.harmonics": ("Harmonics", "Inverters", "NonlinearLoads", "OwnSpectrum"),
    "study.prices": ("Money",),
    "study.plan": ("Unit",),
    "study.study": (
        "Dispatch",
        "Fuzzy",
        "Hosting",
        "Limits",
        "LoadModel",
        "Scenario",
        "Search",
        "Study",
        "Year",
    ),
    "study.study_file": ("example_studies", "load_study"),
    "study.vector": ("Problem", "Scores"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'feederplan' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"feederplan.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
