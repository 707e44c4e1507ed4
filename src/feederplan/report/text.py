"""Any result as the text that the command line prints."""

from importlib import import_module

from feederplan.analysis.results import Result

# By name, so that describing one kind of result does not load the analyses behind the others.
_WRITERS = {
    "FlowResult": ("plan_text", "flow_text"),
    "PlaceResult": ("plan_text", "place_text"),
    "HostingResult": ("planning_text", "hosting_text"),
    "BatchResult": ("planning_text", "batch_text"),
    "ScanResult": ("scan_text", "scan_text"),
    "ImpedanceResult": ("scan_text", "impedance_text"),
    "ParetoResult": ("research_text", "pareto_text"),
    "CompareResult": ("research_text", "compare_text"),
    "ScreenResult": ("research_text", "screen_text"),
    "ReproduceResult": ("research_text", "reproduce_text"),
    "StressResult": ("operation_text", "stress_text"),
    "StrategiesResult": ("operation_text", "strategies_text"),
    "DispatchResult": ("operation_text", "dispatch_text"),
}


def describe(result: Result, *, details: bool = False) -> str:
    """The result in words. `details` adds the long tables. The wording may change."""
    module, writer = _WRITERS[type(result).__name__]
    text: str = getattr(import_module(f"feederplan.report.{module}"), writer)(
        result, details=details
    )
    return text
