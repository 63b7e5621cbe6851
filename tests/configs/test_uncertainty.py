from configs.uncertainty import reproduce


def test_both_places_run_on_ten_learned_members():
    for place in reproduce.PLACES:
        kpis = reproduce.run_case((place, {"time.duration": "3h"}))
        assert (kpis["fallbacks"], round(kpis["balance_error_kwh"], 3)) == (0, 0)


def test_the_share_of_the_gap_is_counted_from_persistence_to_perfect_foresight():
    runs = {
        "persistence": {"cost": 10, "lost": 0},
        "learned": {"cost": 7, "lost": 0},
        "perfect": {"cost": 6, "lost": 0},
    }
    assert [reproduce.closed(runs, "learned", kpi) for kpi in ("cost", "lost")] == ["75%", "no gap"]
