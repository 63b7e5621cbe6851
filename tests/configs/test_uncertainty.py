from configs.uncertainty import reproduce


def test_both_places_run_on_ten_learned_members():
    for place in reproduce.PLACES:
        kpis = reproduce.run_case((place, {"time.duration": "3h"}))
        assert (kpis["fallbacks"], round(kpis["balance_error_kwh"], 3)) == (0, 0)


def test_the_share_of_the_gap_is_counted_from_persistence_to_perfect_foresight():
    """Of the two months' gaps of 4 and 12, learned closes 3 and 1."""
    costs = {"persistence": [10, 20], "learned": [7, 19], "perfect": [6, 8]}
    assert reproduce.closed(costs, "learned") == "25%"
    assert reproduce.closed(dict.fromkeys(costs, (0, 0)), "learned") == "no gap"
