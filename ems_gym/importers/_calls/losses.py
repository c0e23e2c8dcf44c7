"""Telling what the rows that were left out take with them."""

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.sites import Sites
from ems_gym.importers._tables.ledger import Ledger
from ems_gym.importers._tables.numbers import read_numbers
from ems_gym.importers._tables.table import brief, listed

# Of the rows in use. Fewer change the call rate by less than its own noise in most logs.
_TELLING_SHARE = 0.01


def tell_lost_rows(ledger: Ledger, notes: list[str]) -> None:
    """Say by how much rejected and repeated rows may lower the call rate."""
    counts = ledger.counts()
    for status, what in (("rejected", "were rejected"), ("duplicate", "are taken for duplicates")):
        if (share := counts[status] / counts["used"]) > _TELLING_SHARE:
            reason = ledger.commonest_reason(status)
            notes.append(
                Caveat(
                    f"{counts[status]:,} rows {what} against {counts['used']:,} used, most often "
                    f"for this reason: {reason}. If they are calls, the call rate is too low by "
                    f"about {share / (1 + share):.0%}."
                    + " If they have a zone or postcode, --zones places them."
                    * (reason == "no coordinates")
                )
            )


def tell_lost_sites(sites: Sites, what: str, notes: list[str]) -> None:
    """Name the rejected stations or hospitals."""
    ledger = sites.ledger
    if (rejected := ledger.having("rejected")).any():
        notes.append(
            Caveat(
                f"{rejected.sum():,} of the {len(ledger.table):,} {what}s were rejected: "
                f"{listed(sites.names(rejected), 8)} ({ledger.commonest_reason('rejected')})."
            )
        )


def tell_lost_ambulances(
    stations: Sites, placed: NDArray[np.bool_], fleet_given: bool, notes: list[str]
) -> None:
    """Say how many listed ambulances are at stations that were left out.

    A fleet that is short only because a station has no place is refused.
    """
    ledger, name = stations.ledger, stations.columns.get("ambulances")
    if name is None:
        return
    counts = np.nan_to_num(read_numbers(ledger.table, name)).clip(0)
    lost = ~ledger.open & (counts > 0)
    if not lost.any():
        return
    loss = f"{counts[lost].sum():,.0f} of the {counts.sum():,.0f} listed ambulances"
    unplaced = lost & ledger.having("rejected") & ~placed
    if unplaced.any() and not fleet_given:
        row = int(unplaced.argmax())
        station = brief(stations.names(np.arange(len(lost)) == row)[0])
        raise InputError(
            f"{ledger.table.place(row)}: station {station} is rejected ({ledger.reason(row)}), so "
            f"{loss} would be lost; mend the row, or give the size of the fleet with --ambulances"
        )
    notes.append(
        Caveat(f"{loss} are lost with the rows left out for {listed(stations.names(lost), 8)}.")
    )
