"""Sequential selection of a vine, tree by tree, and its joint refinement."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.cluster.hierarchy import DisjointSet

from skcopula._core.coordinates import maximum_likelihood
from skcopula._core.limits import MAX_VINE_PAIRS
from skcopula._fitting.independence import IndependenceTest
from skcopula._fitting.pairs import Candidate, choose_pair
from skcopula._fitting.parallel import progress, run_tasks
from skcopula._fitting.paths import heaviest_path
from skcopula._numerics import Array, quiet
from skcopula._numerics.ranks import kendall_matrix
from skcopula.copulas import Copula, Vine
from skcopula.copulas._vine import pass_on
from skcopula.copulas._vine_structure import Edge, Node, canonical_edges, drawable_edges

KINDS = ("cvine", "dvine", "rvine")


@dataclass(frozen=True)
class VineSearch:
    families: Sequence[Copula]
    criterion: str
    test: IndependenceTest
    truncation: int | None
    n_jobs: int | None
    verbose: int

    def depth(self, dim: int) -> int:
        depth = min(dim - 1, self.truncation or dim)
        if (pairs := _pair_count(dim, depth)) > MAX_VINE_PAIRS:
            raise ValueError(
                f"A vine on {dim} columns has {pairs:,} pair copulas, above the limit of "
                f'{MAX_VINE_PAIRS:,}; set truncation=3, or use copula="gaussian" or '
                "FactorCopulaSampler."
            )
        return depth

    @quiet
    def select(self, kind: str, logits: Array, structure: Sequence[int] | Vine | None) -> Candidate:
        dim, chosen = len(logits), {}
        depth, fixed = self.depth(dim), self._given_edges(kind, logits, structure)
        if fixed is not None:
            depth = min(depth, 1 + len(fixed[-1].given))
        values: dict[Node, Array] = {(j, frozenset()): logits[j] for j in range(dim)}
        with progress(_pair_count(dim, depth), kind, self.verbose) as bar:
            for tree in range(depth):
                if fixed is None:
                    edges = (_star if kind == "cvine" else _spanning_tree)(values)
                else:
                    edges = [edge for edge in fixed if len(edge.given) == tree]
                pairs = [(values[edge.inputs[0]], values[edge.inputs[1]]) for edge in edges]
                tasks = [
                    (self.families, np.stack(pair), self.criterion, dependent)
                    for pair, dependent in zip(pairs, self.test.dependent(pairs, dim))
                ]
                for edge, fit in zip(edges, list(run_tasks(choose_pair, tasks, self.n_jobs, bar))):
                    chosen[edge] = fit
                    pass_on(values, edge, fit.copula)
                values = {node: value for node, value in values.items() if len(node[1]) > tree}
        copulas, families, terms, converged = zip(*chosen.values())
        vines = (Vine(dict(zip(chosen, parts))) for parts in (copulas, families))
        return Candidate(next(vines), next(vines), sum(terms), all(converged))

    def _given_edges(
        self, kind: str, logits: Array, structure: Sequence[int] | Vine | None
    ) -> list[Edge] | None:
        """The edges, where they are known before any pair is fitted."""
        if isinstance(structure, Vine):
            return structure._edges
        if structure is None and kind == "dvine":
            structure = heaviest_path(np.abs(np.nan_to_num(kendall_matrix(logits))))
        if structure is None:
            return None
        along = canonical_edges if kind == "cvine" else drawable_edges
        return along(structure, self.depth(len(logits)))


def _pair_count(dim: int, depth: int) -> int:
    return depth * dim - depth * (depth + 1) // 2


def _possible_edges(values: dict[Node, Array]) -> dict[Edge, float]:
    """Every pair of conditional cdfs with the same condition, and the size of its tau."""
    alike = defaultdict(list)
    for column, given in values:
        alike[given].append(column)
    edges = [
        Edge(*pair, given)
        for given, columns in alike.items()
        for pair in itertools.combinations(sorted(columns), 2)
    ]
    taus = (stats.kendalltau(*(values[node] for node in edge.inputs)).statistic for edge in edges)
    return {edge: abs(np.nan_to_num(tau)) for edge, tau in zip(edges, taus)}


def _ends(edge: Edge) -> list[frozenset[int]]:
    """The two edges of the tree before that this one joins, each by its columns."""
    return [given | {column} for column, given in edge.inputs]


def _spanning_tree(values: dict[Node, Array]) -> list[Edge]:
    """Kruskal's maximum spanning tree, as Dissmann and others propose."""
    weights = _possible_edges(values)
    joined = DisjointSet(end for edge in weights for end in _ends(edge))
    return [
        edge for edge in sorted(weights, key=lambda e: -weights[e]) if joined.merge(*_ends(edge))
    ]


def _star(values: dict[Node, Array]) -> list[Edge]:
    """The edges around the root that is most dependent on all the others."""
    weights = _possible_edges(values)
    totals: dict[int, float] = defaultdict(float)
    for edge, weight in weights.items():
        totals[edge.first] += weight
        totals[edge.second] += weight
    root = max(totals, key=totals.__getitem__)
    return [Edge(root, e.first + e.second - root, e.given) for e in weights if root in e[:2]]


@quiet
def refine(fit: Candidate, logits: Array) -> Candidate:
    """Maximise over all pair parameters at once. The sequential fit stays if it is no worse."""
    batch = logits[:, None]
    vine, converged = maximum_likelihood(
        fit.family, lambda v: v._logpdf(batch), fit.copula.params, logits.size
    )
    level = float(vine._logpdf(logits).sum())
    return Candidate(vine, fit.family, level, converged) if level > fit.log_likelihood else fit
