def model(state, transitions, sizes, parameters, assume=(), initial=""):
    lines = [
        f"assume = {list(assume)!r}".replace("'", '"'),
        f"sizes = {{ {sizes} }}",
        f"parameters = {{ {parameters} }}",
    ]
    lines += [f"state = {{ {state} }}", *([f"initial = {{ {initial} }}"] if initial else []), "[transitions]"]
    for k, (when, to, rate) in enumerate(transitions):
        lines.append(f't{k} = {{ when = "{when}", to = {{ {to} }}, rate = "{rate}" }}')
    return "\n".join(lines)


UP, DOWN, RATES = 'n = "n + 1"', 'n = "n - 1"', "lambda = 3, mu = 5, theta = 2, gamma = 7"
FAILS = [("n <= M", UP, "(N + M - n)*lambda"), ("1 <= n <= M", 'n = "0"', "mu")]
LAST_ONE = 'n = "n - 1", s = "off if n == 1 else on"'


def queue(top, transitions, sizes, assume, phases='"off", "on"', initial=""):
    arrival = ("n < K" if top == "K" else "n >= 0", UP, "lambda")
    return model(f's = [{phases}], n = "0..{top}"', [arrival, *transitions], sizes, RATES, assume, initial)


def n_policy(top, sizes, assume):
    arrival = ("n < K" if top == "K" else "n >= 0", 'n = "n + 1", s = "on if n + 1 >= N else s"', "lambda")
    return model(f's = ["off", "on"], n = "0..{top}"', [arrival, ("s == on", LAST_ONE, "mu")], sizes, RATES, assume)


MODELS = {
    "raid": model('n = "0..M+1"', FAILS, "N = 8, M = 2", "lambda = 0.1, mu = 1460", ["N >= 1", "M >= 1"]),
    "restored": model(
        'n = "0..M+1"', [*FAILS, ("n == M + 1", 'n = "0"', "theta")], "N = 8, M = 2", RATES, ["N >= 1", "M >= 1"]
    ),
    "degraded": model('n = "0..M+1"', FAILS, "N = 8, M = 2", RATES, ["N >= 1", "M >= 1"], 'n = "1"'),
    "stock": model(
        'n = "0..S"',
        [("n > 0", DOWN, "lambda"), ("n <= r", 'n = "S"', "mu")],
        "S = 6, r = 2",
        RATES,
        ["0 <= r < S"],
        'n = "S"',
    ),
    "replaced": model(
        'n = "0..K"',
        [("n < K", UP, "lambda"), ("0 < n < K", DOWN, "mu"), ("n == K", 'n = "0"', "theta")],
        "K = 4",
        RATES,
        ["K >= 2"],
    ),
    "vacations": model(
        's = ["off", "on"], n = "0..M"',
        [("n < M", UP, "(M - n)*lambda"), ("s == on", LAST_ONE, "mu"), ("s == off and n > 0", 's = "on"', "theta")],
        "M = 5",
        "lambda = 0.1, mu = 1, theta = 0.5",
        ["M >= 1"],
    ),
    "finite vacations": queue(
        "K", [("s == on", LAST_ONE, "mu"), ("s == off and n > 0", 's = "on"', "theta")], "K = 4", ["K >= 1"]
    ),
    "endless set-up": queue(
        "inf", [("s == on", LAST_ONE, "mu"), ("s == off and n >= N", 's = "on"', "theta")], "N = 4", ["N >= 1"]
    ),
    "n-policy": n_policy("K", "N = 3, K = 5", ["1 <= N <= K"]),
    "endless n-policy": n_policy("inf", "N = 4", ["N >= 1"]),
    "three phases": model(
        's = ["off", "warm", "on"], n = "0..M"',
        [
            ("n < M", UP, "(M - n)*lambda"),
            ("s == on", LAST_ONE, "mu"),
            ("s == off and n > 0", 's = "warm"', "theta"),
            ("s == warm", 's = "on"', "gamma"),
        ],
        "M = 4",
        RATES,
        ["M >= 1"],
    ),
    "f-policy": model(
        's = ["open", "shut"], n = "0..K"',
        [
            ("s == open", 'n = "n + 1", s = "shut if n + 1 == K else open"', "lambda"),
            ("n > 0", DOWN, "mu"),
            ("s == shut and n <= F", 's = "open"', "gamma"),
        ],
        "F = 2, K = 5",
        RATES,
        ["0 < F < K - 1"],
    ),
    "thresholds": model(
        's = ["slow", "fast"], n = "0..inf"',
        [
            ("n >= 0", 'n = "n + 1", s = "fast if n + 1 >= U else s"', "lambda"),
            ("n > 0", 'n = "n - 1", s = "slow if n - 1 <= D else s"', "mu if s == fast else theta"),
        ],
        "D = 1, U = 4",
        RATES,
        ["0 < D < U - 1"],
    ),
    "catastrophes": model(
        'n = "0..K"',
        [("n < K", UP, "lambda"), ("n > 0", DOWN, "mu"), ("n > 0", 'n = "0"', "theta")],
        "K = 4",
        RATES,
        ["K >= 1"],
    ),
    "pairs": model(
        'n = "0..K"', [("n + 2 <= K", 'n = "n + 2"', "lambda"), ("n > 0", DOWN, "mu")], "K = 4", RATES, ["K >= 2"]
    ),
}
