"""`etas-jax fetch`: download a catalogue from an FDSN event service."""

import argparse

from etas_jax._cli.catalog import deliver
from etas_jax._cli.modelling import region_from
from etas_jax._cli.reading import add_keep_option, kept

HELP = "Download a catalogue from an FDSN event service, by region and time or around an event."


def configure(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--box", nargs=4, type=float, metavar=("W", "E", "S", "N"), help="W > E crosses longitude 180")
    where.add_argument("--region", metavar="FILE", help="a GeoJSON polygon")
    where.add_argument("--radius-km", type=float, metavar="KM", help="around the event (default: from its magnitude)")
    parser.add_argument("--event-id", metavar="ID", help="fetch around this event, like ci38457511")
    parser.add_argument("--start", metavar="TIME", help="needed without --event-id (default: a year before the event)")
    parser.add_argument("--end", metavar="TIME", help="default: now, or a year after the event if that is sooner")
    parser.add_argument("--min-magnitude", type=float, metavar="M", help="default: all that the service has")
    parser.add_argument(
        "--service",
        default="usgs",
        metavar="NAME",
        help="usgs (default), emsc, eth, geofon, geonet, ingv, isc, koeri, ncedc, noa, scedc, or an address",
    )
    add_keep_option(parser)
    parser.add_argument("--out", default="-", metavar="FILE", help="a .csv or .csv.gz file (default: standard output)")


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._catalog import fetch_catalog
    from etas_jax._catalog.write import check_destination

    region = region_from(arguments)
    check_destination(arguments.out)
    names = ("start", "end", "min_magnitude", "event_id", "radius_km", "service")
    catalog = fetch_catalog(region, keep=kept(arguments), **{name: getattr(arguments, name) for name in names})
    deliver(catalog, arguments.out, [])
