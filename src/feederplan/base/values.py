"""Reads the values of flags that hold more than one thing."""


def _number(text: str, form: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f'"{text}" is not a number. Write it like {form}.') from None


def labels(text: str) -> list[str]:
    return [label.strip() for label in text.split(",") if label.strip()]


def numbers(text: str) -> list[float]:
    return [_number(part, "0.4,1,1.4") for part in text.split(",")]


def named_numbers(text: str) -> dict[str, float]:
    found = {}
    for part in text.split(","):
        name, equals, number = (piece.strip() for piece in part.partition("="))
        if not equals or name in found:
            raise ValueError(f'cannot read "{part}". Give each name once, as name=0.5,other=0.5.')
        found[name] = _number(number, f"{name}=0.5")
    return found


def share(text: str) -> float:
    return _number(text.rstrip("% "), "0.001 or 0.1%") / (100 if "%" in text else 1)


def settings(texts: list[str]) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    if not all(equals for _, equals, _ in parts):
        raise ValueError("write each as NAME=VALUE.")
    return {name.strip().replace("-", "_"): value.strip() for name, _, value in parts}


def grid(texts: list[str]) -> dict[str, list[str]]:
    return {name: labels(values) for name, values in settings(texts).items()}


def share_or_shares(text: str) -> float | dict[str, float]:
    return named_numbers(text) if "=" in text else _number(text, "0.2, or 6=0.1,8=0.15")


def load_model(text: str) -> str | dict[str, float]:
    if "=" not in text:
        return text
    return {f"{name}_share": share for name, share in named_numbers(text).items()}


def scenarios(texts: list[str]) -> list[dict[str, float]]:
    found = []
    for text in texts:
        parts = [_number(part, "LOAD[:GEN[:WEIGHT]]") for part in text.split(":", 2)]
        found.append(dict(zip(("load", "generation", "weight"), parts, strict=False)))
    return found
