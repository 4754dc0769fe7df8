"""What loggers and historians write in place of a number, in lower case. Files and messages read them alike."""

import re

NO_VALUE = re.compile(
    r"""[-+]?(?:nan|inf|infinity|1\.\#\w+) | n/?a | n\.a\.? | null | none | nil | missing | invalid | err(?:or)?
    | bad(?:[ _]?(?:input|data|value|quality|total))? | i/o[ ]timeout | timeout | calc[ ](?:failed|off)
    | no[ ](?:data|value|sample|result|good[ ]data.*) | comm[ ]fail(?:ure)? | scan[ ](?:off|timeout) | shutdown
    | pt[ ]created | configure | intf[ ]shut | arc[ ]off-line | out[ ]of[ ]serv(?:ice)? | not[ ]connect(?:ed)?
    | (?:over|under)[ ]?range | \[-\d+\].* | \#.* | [-–—?*]+""",
    re.VERBOSE,
)
SENTINELS = [-9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
HUGE = 1e30  # loggers mark a failed reading with 2.38572E+30, 9.9E+37 or the largest float
ON = ["true", "on", "running", "run", "yes"]
OFF = ["false", "off", "stopped", "stop", "no"]
GOOD_QUALITY = re.compile(r"good.*|ok|valid|normal")
BAD_QUALITY = re.compile(r"bad.*|uncertain.*|questionable|suspect|invalid|stale|error|fault|fail(?:ed)?|substituted")
