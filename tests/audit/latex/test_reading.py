"""What LaTeX is read as. Each expected text is written from the mathematics, and not from the reader's output."""

import re
from functools import cache

import pytest

import derive
from derive.audit import reader
from derive.errors import InputError

RHO = {"define": {"rho": "lambda/mu"}}
PHASES = {"symbols": {"P_{0,n}": "P(away, n)", "P_{1,n}": "P(busy, n)", "Q_n": "P(busy, n)"}}
RANDOM = {"symbols": {"N": "n", "G(z)": "mean(z^n)"}}


@cache
def definition(name):
    return derive.load(name)._definition


def read(model, latex, keys):
    """Without the verdicts, which take longer."""
    return " | ".join(claim.text for claim in reader.claims_about(definition(model), [{"latex": latex, **keys}]).claims)


def table(text):
    """A line with @ names the model, and perhaps further keys."""
    for line in text.strip().splitlines():
        if line.startswith("@"):
            model, _, keys = line[1:].partition(" ")
        else:
            latex, expected = re.split(r" +⟹ +", line)
            yield pytest.param(model, latex, globals()[keys] if keys else {}, expected, id=latex[:60])


READ = r"""
@mm1 RHO
L = \dfrac\rho{1-\rho}  ⟹  L == rho/(1 - rho)
L = {\lambda \over \mu - \lambda}  ⟹  L == lambda/(mu - lambda)
L = λ/(μ − λ) ≥ ρ²  ⟹  L == lambda/(mu - lambda) >= rho^2
{P_n} = {\left( {\frac{\lambda }{\mu }} \right)^n}{P_0}{\rm{, }}n \ge 1  ⟹  P(n) == (lambda/mu)^n*P(0), for n = 1..inf
{\mu P}_{n+1}{\text{ = }}{\lambda P}_n  ⟹  mu*P(n + 1) == lambda*P(n)
\mu\pi(n+1) = \lambda\pi(n)  ⟹  mu*P(n + 1) == lambda*P(n)
p_k = (1-\rho)\rho^{(k-1)}\rho  ⟹  P(n) == (1 - rho)*rho^(n - 1)*rho
P_1 = P_0(1-\rho)  ⟹  P(1) == P(0)*(1 - rho)
P_0'(t) = -\lambda P_0(t) + \mu P_1(t)  ⟹  dP(0) == -lambda*P(0) + mu*P(1)
\dot{p}_0 = \mu p_1  ⟹  dP(0) == mu*P(1)
dP_0(t)/dt = \mu P_1(t), \quad t \ge 0  ⟹  dP(0) == mu*P(1)
\frac{\mathrm{d}}{\mathrm{d}t}P_n(t) = \mu P_{n+1}(t) \qquad (n \geq 1)  ⟹  dP(n) == mu*P(n + 1), for n = 1..inf
P_0(0) = 1  ⟹  at(P(0), 0) == 1
P_0 = \lim_{t\to\infty} P_0(t)  ⟹  P(0) == P(0)
L(t) \le \lambda t  ⟹  L <= lambda*t, at time t
sP_0^*(s) - 1 = \mu\tilde P_1(s)  ⟹  s*laplace(P(0), s) - 1 == mu*laplace(P(1), s)
P(z) = \frac{1-\rho}{1-\rho z}  ⟹  mean(z^n) == (1 - rho)/(1 - rho*z), if z < 1
P_0^{-1} = 1 + \rho + \rho^2 + \cdots  ⟹  P(0)^(-1) == sum(rho^j, j, 0, inf)
\frac{\partial L}{\partial\mu} < 0  ⟹  diff(L, mu) < 0
L \approx \rho \text{ as } \lambda \to 0  ⟹  L ~= rho, as lambda -> 0
L = e^{-\rho}\sqrt[3]{\mu}\ln 2  ⟹  L == exp(-rho)*mu^(1/3)*log(2)
L = a^2, \quad \text{where } a = 1 - \rho  ⟹  L == a^2, where a = 1 - rho
P_n = \rho P_{n-1}~~~(n=1,2,\cdots) \;\; (3.2)  ⟹  P(n) == rho*P(n - 1), for n = 1..inf
L = \lambda W \;\; P_0 \overset{(a)}{=} 1  ⟹  L == lambda*W | P(0) == 1
L = P'(1) + P''(1)  ⟹  L == mean(n) + mean(n*(n - 1))
L = a \text{ for all } \mu > 1, \quad a = 2\mu < 5  ⟹  L == a, if mu > 1 and a < 5, where a = 2*mu
@mm1 RANDOM
\Pr(N \ge n) = (\lambda/\mu)^n  ⟹  prob(n >= n_1) == (lambda/mu)^n_1, for n_1 = 0..inf
E[N^2] = \mathrm{Var}(N) + E(N)^2  ⟹  mean(n^2) == mean(n^2) - mean(n)^2 + mean(n)^2
G(0) = P\{N = 0\}  ⟹  mean(0^n) == prob(n == 0)
@mmck RHO
L = \sum_{n=0}^{K-1} nP_n + KP_K  ⟹  L == sum(n*P(n), n, 0, K - 1) + K*P(K)
L_q = \sum_{n} (n-c)^+ P_n  ⟹  Lq == sum(max(n - c, 0)*P(n), n, 0, K)
P_n = \prod_{i=1}^n \frac{\rho}{\min\{i,c\}} P_0  ⟹  P(n) == prod(rho/min(i, c), i, 1, n)*P(0)
P_n = \binom{K}{n} 2n!, \; n = 1, 2, \ldots, K  ⟹  P(n) == binomial(K, n)*2*factorial(n), for n = 1..K
P_n = \rho P_{n-1} \text{ for } c < n \le K, \; K > 1  ⟹  P(n) == rho*P(n - 1), for n = c + 1..K, if K > 1
P_j = P_i, \quad 1 \le i \le j \le K  ⟹  P(j) == P(i), for i = 1..K, for j = i..K
P_n = \begin{cases} 1, & n < c \\ 2, & n \ge c \end{cases}  ⟹  P(n) == 1, for n = 0..c - 1 | P(n) == 2, for n = c..K
L = \left\{\begin{array}{ll} 1 & \rho = 1 \\ 2 & \text{otherwise}\end{array}\right.  ⟹  L == (1 if rho == 1 else 2)
P_0 + \cdots + P_K = 1  ⟹  sum(P(j), j, 0, K) == 1
L = P_1 + 2P_2 + 3P_3 + \dots + KP_K  ⟹  L == sum(j*P(j), j, 1, K)
L = 1 + \rho + \rho^2 + \dots + \rho^{K-1} + \rho^K  ⟹  L == sum(rho^j, j, 0, K)
P_n = K(K-1)\cdots(K-n+1)  ⟹  P(n) == prod(K - j, j, 0, n - 1)
P_n = \frac{1}{\mu\cdot 2\mu\cdots n\mu}  ⟹  P(n) == 1/prod(j*mu, j, 1, n)
P_0 = 1, \quad L = 0, \quad \rho = 1  ⟹  P(0) == 1, if rho == 1 | L == 0, if rho == 1
W = L/\lambda_e, \quad \lambda_e = \lambda(1-P_K)  ⟹  W == L/(lambda*(1 - P(K)))
L &= 1 \\ &\quad - 2 \\ &\times 3  ⟹  L == 1 - 2*3
-P_0 + P_1 = 0 \\ -P_1 + P_2 = 0  ⟹  -P(0) + P(1) == 0 | -P(1) + P(2) == 0
P_n = 0, \quad n = 1(1)c  ⟹  P(n) == 0, for n = 1..c
P_n = 0, \quad n = 1..c  ⟹  P(n) == 0, for n = 1..c
P_n = 0 \hfill n \in [c, K]  ⟹  P(n) == 0, for n = c..K
P_n = 0, \quad n = K-1, \ldots, c  ⟹  P(n) == 0, for n = c..K - 1
\text{if } c = 1,\ L = 1; \quad \text{if } c = 2,\ L = 2  ⟹  L == 1, if c == 1 | L == 2, if c == 2
P_n = \begin{cases} 1, & n = 0 \\ 2, & n \le K \end{cases}  ⟹  P(n) == (1 if n == 0 else 2 if n <= K else 0/0)
\left.\begin{array}{l} L = 1 \\ W = 2 \end{array}\right\}  ⟹  L == 1 | W == 2
L &= 1 & -W &= 2  ⟹  L == 1 | -W == 2
$$E(L) = \sum nP_n \eqno(3)$$  ⟹  L == sum(n*P(n), n, 0, K)
L = 1 - P_0 - P_1 - \cdots - P_{c-1}  ⟹  L == 1 + sum(-P(j), j, 0, c - 1)
L = \prod_{i=1}^c i \prod_{j=1}^K j  ⟹  L == prod(i, i, 1, c)*prod(j, j, 1, K)
L = \left(\begin{array}{c} K \\ c \end{array}\right)\rho  ⟹  L == binomial(K, c)*rho
L = \left.\frac{d}{dz}P(z)\right|_{z=1}  ⟹  L == mean(n*1^(n - 1))
@machine-repair
MTTF = P_0^*(0)  ⟹  MTTF == total(n == 0)
MTTF = \lim_{s\to0} P_0^*(s)  ⟹  MTTF == total(n == 0)
MTTF = \int_0^\infty (1 - P_M(t))\,dt  ⟹  MTTF == total(1 - (n == M))
\mathit{MA} = 1 - L/M  ⟹  MA == 1 - L/M
@mm1-working-vacations PHASES
Q_1 = P_{01} + \mu_b P_{1,2}  ⟹  P(busy, 1) == P(away, 1) + mu_b*P(busy, 2)
P_0 = \sum_{j=0}^1 P_{j,0}  ⟹  P0 == sum(P(away, 0) if j == 0 else P(busy, 0) if j == 1 else 0/0, j, 0, 1)
@mg1
P_0 = 1 - \lambda b_1 + B^{*\prime}(0) + E[B^2]  ⟹  P(0) == 1 - lambda*moment(B, 1) + lst(B, 0, 1) + moment(B, 2)
P_0 = \tilde B(\lambda(1 - z))  ⟹  P(0) == lst(B, lambda*(1 - z)), if z < 1
"""

REFUSED = r"""
@mmck RHO
L = \lambda/c\mu  ⟹  two readings: lambda/c*mu, or lambda/(c*mu)
L = 1/2\cdot\mu  ⟹  two readings
L = \lambda/\mu/c  ⟹  two readings
L = W^{(2)}  ⟹  two readings: a power
L = \mu^{(c)}  ⟹  two readings: a power
L = P_0^1  ⟹  P_0^1 is not known
L = \mu^*  ⟹  not known
L = \mu_1  ⟹  \mu_1 is not known
L = \mu2  ⟹  two readings: a product, or a subscript
L = \rho^12  ⟹  two readings
L = {1-\rho}^2  ⟹  two readings
L = 2\frac{1}{2}  ⟹  a mixed number
L = [K/c]  ⟹  floor(K/c)
L = \mu(n) P_n  ⟹  a function of n
W = L(K-1)/\mu  ⟹  a function of K-1
L = \lambda(n+1), \text{ where } \lambda(n) = n\mu  ⟹  two readings: lambda(n + 1), or lambda*(n + 1)
L = \sum_{k=1}^K P_k + k  ⟹  the later term with k
L = \prod_{k=1}^K k \mu  ⟹  prod(k*mu, k, 1, K), or prod(k, k, 1, K)*mu
L = \prod_{k=1}^K k/\mu  ⟹  two readings
L = 1/\sum_{k=1}^K k \mu  ⟹  two readings
L = \ln 2\mu  ⟹  two readings
L = P_0 + P_2 + \cdots + P_{2K}  ⟹  no certain pattern
L = P_K + \cdots + P_0  ⟹  no certain pattern
L = 1 + \cdots + \rho^K  ⟹  no certain pattern
P_n = P_0\,c \le n \le K  ⟹  an equation and its condition
P_n = 0, \quad n = 0(2)K  ⟹  steps of 1
L = zP'(z)|_{z=1}  ⟹  the bar sets every z
L = \lim_{z\to1} (1-z)P(z)  ⟹  the only limit
L = E(n-c)^2  ⟹  the mean of the power
L = {\sum_{n=0}^K}' P_n  ⟹  are not read
L != 1  ⟹  the factorial of a measure
L = 1 - \rho + \rho^2 - \cdots  ⟹  dots among signs that change
P_n = 0, \quad n = 0, 2, \ldots, K  ⟹  steps of 1
P_i = P_j, \quad 0 \le i, j \le K  ⟹  both bounds for both
P_n = \rho^n P_0 \; n \ge 1  ⟹  an equation and its condition
P_n = \rho P_{n-1} n > 0  ⟹  an equation and its condition
L = \rho \; P_0 = 1  ⟹  an equation and its condition
L = \frac{1}{\rho} \; (3.2)  ⟹  the number of the equation
L = \lim_{t\to\infty} P_0(t) + P_1(t)  ⟹  the later term with t
L = 1, \quad \rho = 0,5  ⟹  a decimal
L = P_0(t+1)  ⟹  a function of t+1
L = P_0(1/\mu)  ⟹  a function of
P(1) = 1  ⟹  the generating function
L = 1 \\ - 2 = W  ⟹  an equation of its own
L = 1 \\ (2 + \rho)  ⟹  stands apart
L = 1, \quad \rho = \lambda/(c\mu)  ⟹  a claim of its own
\pi_n = P_n/(1 - P_K)  ⟹  P beside pi
P(1) = P_2  ⟹  the generating function
P_{01} = 0  ⟹  more subscripts
L = P_l  ⟹  P_l is not known
L = E[K]  ⟹  not a function of the state
L = W(t)  ⟹  the law of a random time
L = P_0(t)  ⟹  its long-run value
L_s = \rho  ⟹  it defines L_s
\lambda < \mu  ⟹  a condition and not a claim
L = a, \quad a = 2b, \quad b = a + 1  ⟹  recursion
P_n = 0, \quad n = 1 \div c  ⟹  \div is not known
L = \sum_{n=K}^{0} nP_n  ⟹  it runs downwards
L = \rho \pm 1  ⟹  \pm is not known
L = (1 + \rho  ⟹  not closed
L = 5% + 1  ⟹  percentage
L = \input{other}  ⟹  \input is not known
@mm1-working-vacations
P_{0,1} = 0  ⟹  0 is not a value of server
@mg1
P_1(0) = \lambda P_0  ⟹  a density in an elapsed time
P_0 = \bar B(\lambda)  ⟹  the tail of its distribution
"""


@pytest.mark.parametrize(("model", "latex", "keys", "expected"), list(table(READ)))
def test_it_is_read_as(model, latex, keys, expected):
    assert read(model, latex, keys) == expected


@pytest.mark.parametrize(("model", "latex", "keys", "expected"), list(table(REFUSED)))
def test_it_is_refused(model, latex, keys, expected):
    with pytest.raises(InputError, match=re.escape(expected)):
        read(model, latex, keys)


def test_a_lost_backslash_is_named():
    with pytest.raises(InputError, match="a backslash was lost"):
        read("mm1", "L = \frac{1}{2}", {})


def test_the_command_shows_how_it_read(run):
    arguments = ["check", "mmck", "--set", "c=1,K=1", "--symbol", "E[N]=L", "--latex"]
    true = run(*arguments, r"E[N] = \frac{\lambda}{\lambda+\mu}")
    assert true.status == 0 and "Read as L == lambda/(lambda + mu)" in true.out
    false = run(*arguments, r"E[N] = \lambda/\mu", "--json")
    (finding,) = false.json["claims"]
    assert (false.status, finding["claim"], finding["latex"]) == (1, "L == lambda/mu", r"E[N] = \lambda/\mu")
    assert run(*arguments, r"E[N] = \lambda/2\mu").status == 2


def test_blocks_of_the_generator_and_a_rate_matrix():
    model = derive.load("mm1-working-vacations")
    keys = {"symbols": {"B_n": "Q([away, busy], n, [away, busy], n - 1)"}}
    down = r"B_n = \begin{pmatrix} \mu_v & 0 \\ 0 & \mu_b \end{pmatrix}, \quad n \ge %d"
    assert model.check(latex=down % 2, **keys)
    assert (
        model.check(latex=down % 1, **keys).verdict == "refuted"
    )  # the last service of a busy period starts a vacation
    assert model.check("Q(away, 1, away, 1) == -(lambda + mu_v + theta)")
    assert derive.check("mm1", latex=r"\mathbf{R} = \begin{bmatrix} \mu/\lambda \end{bmatrix}").verdict == "refuted"
