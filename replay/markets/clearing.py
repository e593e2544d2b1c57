"""Clear a window of intervals: the rules fill a program, which is solved until none of them changes it."""

from collections.abc import Iterable

from replay.digest import digest
from replay.errors import DayError, some
from replay.inputs.day import DayInputs
from replay.markets.rule_lists import DISPATCH
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Equations, MakeRule, Start, Window
from replay.rules.offers import OFFER_ROWS
from replay.solver.choices import MAX_NODES, TooManyChoices, choose
from replay.solver.highs import HighsSolver
from replay.solver.infeasibility import least_give
from replay.solver.model import Model
from replay.solver.program import NoSolution, Program, Solver
from replay.solver.ties import Sharing
from replay.solver.tiling import PATTERN_PERIODS, tiled

MAX_ROUNDS = 300
_MODELS_KEPT = 3
_models: dict[str, Model] = {}


def _compiled(equations: list[Equations], periods: int, may_tile: bool) -> Model:
    may_tile &= periods > 2 * PATTERN_PERIODS
    key = digest(equations, periods, may_tile)
    model = _models.pop(key, None)
    if model is None and may_tile:
        model = tiled(Model(equations, PATTERN_PERIODS), periods)
    _models[key] = model or Model(equations, periods)
    if len(_models) > _MODELS_KEPT:
        del _models[next(iter(_models))]
    return _models[key]


class Clearing(Window):
    """Clears windows of one length, each from the basis and the added rows of the one before."""

    def __init__(self, inputs: DayInputs, periods: int, rules: Iterable[MakeRule] = DISPATCH) -> None:
        super().__init__(inputs, periods)
        self.rules = [rule for make in rules if (rule := make(self)).in_force]
        equations = [each for rule in self.rules if (each := rule.equations())]
        needs_pyomo = inputs.settings.solver.name or inputs.to_write
        may_tile = not needs_pyomo and all(rule.periods_are_alike for rule in self.rules)
        self.program = Program(_compiled(equations, periods, may_tile), self._solver)
        for rule in self.rules:
            rule.program = self.program
            rule.prepare()

    def _solver(self, program: Program) -> Solver:
        solver = self.inputs.settings.solver
        if not solver.name:
            return HighsSolver(program, solver.options)
        from replay.solver.pyomo_route import PyomoSolver  # loads the interface of every solver

        return PyomoSolver(program, solver.name, solver.options)

    def clear(self, first: int, start: Start, kept: int = 1, supply_mw: float | None = None) -> None:
        """Solve the window that begins at interval `first`. Only its first `kept` periods will stand.

        `supply_mw` makes it an ex-post run: `start` is the interval's own output, and loads match it.
        """
        self.begin(first, start, supply_mw)
        self.solve(kept)

    def solve(self, kept: int) -> None:
        """Solve a window that has been begun."""
        for _ in range(MAX_ROUNDS):
            self.before_solve()
            self._solve()
            refined = sum(rule.refine() for rule in self.rules)
            if not refined and self.inputs.market.ties == "proportional":
                sharing = Sharing(self.program, OFFER_ROWS)
                for t in range(kept):
                    for rule in self.rules:
                        rule.share_ties(t, sharing)
            enforced = sum(rule.enforce() for rule in self.rules)
            if not (refined or enforced or any(rule.settle() for rule in self.rules)):
                return
        raise DayError(
            f"The interval at {self.inputs.clock(self.span.start)} does not settle in {MAX_ROUNDS} solves. "
            "Look for reactances or prices far out of scale; solver.write_lp writes it as an LP file."
        )

    def before_solve(self) -> None:
        for rule in self.rules:
            rule.before_solve()

    def dispatch(self, t: int) -> Outcome:
        outcome = Outcome()
        for rule in self.rules:
            rule.report_dispatch(t, outcome)
        return outcome

    def price(self, t: int, outcome: Outcome) -> Outcome:
        for rule in self.rules:
            rule.report_prices(t, outcome)
        return outcome

    def _solve(self) -> None:
        try:
            if choices := [choice for rule in self.rules for choice in rule.choices()]:
                choose(self.program, choices)
            else:
                self.program.solve()
        except TooManyChoices:
            raise DayError(
                f"The interval at {self.inputs.clock(self.span.start)} has {len(choices):,} discrete "
                f"choices, of whole bids and of sharing reserve, which {MAX_NODES:,} nodes do not settle. "
                "Shorten backtest.horizon, or let some of the bids clear in part."
            ) from None
        except NoSolution as status:
            raise DayError(
                f"The interval at {self.inputs.clock(self.span.start)} cannot be solved: the solver is left "
                f"'{status}'. {self._fault()}"
            ) from None

    def _fault(self) -> str:
        hard = {row: named for rule in self.rules for row, named in rule.hard_rows().items()}
        if given := least_give(self.program, list(hard)):
            faults = some(f"{hard[row][0]} (by {amount:,.3f})" for row, amount in given.items())
            return f"No dispatch can meet {faults}. {hard[next(iter(given))][1]}."
        return (
            "Look for prices or MW far out of scale, and for costs without a bound among your own "
            "constraints. solver.write_lp writes the interval as an LP file."
        )
