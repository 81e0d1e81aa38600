"""A first check of a cron expression, made without Prefect, which is slow to import."""

from terrain_io.support.errors import UsageError

CRON_REMEDY = 'Give minute, hour, day, month and weekday, such as "0 2 * * *" for 02:00 daily.'

_FIELD_COUNT = 5


def five_field_cron(cron: str) -> str:
    """Tidy the spaces of a cron expression, and refuse one with fields for seconds or years.

    Other schedulers put the seconds first and Prefect puts them last, so "0 0 2 * * *", meant as
    02:00 daily, would fire every second of one minute a month.
    """
    fields = cron.split()
    if len(fields) > _FIELD_COUNT:
        raise UsageError(f"{cron!r} has {len(fields)} fields, and not {_FIELD_COUNT}", CRON_REMEDY)
    return " ".join(fields)
