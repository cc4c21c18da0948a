"""Scenarios that several tests share."""

from hypothesis import strategies as st

from aoi_gym import Scenario

UNEQUAL = Scenario(4, 2, 0.7, 1, (0.75, 0.5, 0.25, 0), (0.4, 0.3, 0.2, 0.1), (4, 4, 1, 1))
#: Every field but `n_clusters` is away from its default.
BUSY = Scenario(
    cluster_size=4,
    w=0.6,
    z=2,
    erasure=(0.3, 0),
    arrival=(0.9, 0.4),
    weights=(2, 1),
    churn=0.05,
    burst=0.5,
    capacity=2,
    price=1.0,
    penalty="log",
    extension="battery:harvest=0.3",
    smallest=2,
    resize=0.02,
)

#: Those that the paper's theory covers, with arrivals and unequal users.
scenarios = st.builds(
    Scenario,
    st.sampled_from([2, 4, 6]),
    st.integers(1, 3),
    st.sampled_from([0, 0.3, 1]),
    st.integers(1, 8),
    st.sampled_from([0, 0.4, (0.8, 0)]),
    st.sampled_from([1, 1, 0.3, (1, 0.002)]),
    st.sampled_from([1, 1, (5, 1)]),
)


@st.composite
def with_any_fields(draw, varies_in_size=True):
    def one_of(*values):
        return draw(st.sampled_from(values))

    size = one_of(4, 1, 2, 6)
    lists = [(0.5, 0.1)] if size > 1 else []
    return Scenario(
        cluster_size=size,
        n_clusters=one_of(2, 1),
        w=one_of(0.6, 1, 0),
        z=one_of(1, 2, 3),
        erasure=one_of(0.3, 0, *lists),
        arrival=one_of(0.4, 1, *lists),
        weights=one_of(1, *lists),
        churn=one_of(0.1, 0),
        burst=one_of(0.7, 0),
        capacity=min(one_of(1, 1, 2, 3), size),
        price=one_of(2.5, 0),
        penalty=one_of("power", "log", "exp:0.01", "deadline:4"),
        **one_of({}, *[{"smallest": 1, "resize": 0.1}] * varies_in_size),
    )
