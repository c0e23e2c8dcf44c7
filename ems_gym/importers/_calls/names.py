"""What logs call their columns. Patterns are for squashed names, the likeliest first."""

STAGES = ("dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "available")

_CALL = "(?:call|incident|inc|event|cad|job|case|run|alarm)"
_FILLER = (
    "(?:date|time|stamp|dttm|dtm|dt|ts|at|of|on|and|utc|gmt|local|unit|first|ems|was|the|when"
    f"|crew|vehicle|ambulance|primary|{_CALL})*"
)
_NUMBER = "(?:id|number|num|nbr|no|nr|n|key|ref)"


def _times(*names: str) -> tuple[str, ...]:
    return tuple(f"{_FILLER}(?:{name}){_FILLER}" for name in names)


def _nemsis(*elements: str) -> tuple[str, ...]:
    """Return patterns for NEMSIS elements, such as eTimes.01, with any words around them."""
    return tuple(rf".*{element}(?:\D.*)?" for element in elements)


# E05_02 and the like are the elements of NEMSIS 2. TOC, ORD and so on are the Irish services'.
NAMES = {
    "time": (
        *_nemsis("etimes01", "e0502"),
        *_times("received?|recd|rcvd|receipt|psap|phonepickup|connect(?:ed)?|answered|toc"),
        *_nemsis("etimes02", "e0503"),
        *_times(
            f"created?|creation|opened|reported|entry|entered|start(?:ed)?|logged|{_CALL}|called"
            "|dispatchnotified",
            "date|time|datum|zeit|uhrzeit|fecha|hora|fechahora|heure|dateheure|tijd|when|ts|dttm",
        ),
    ),
    "id": (
        f"call{_NUMBER}",
        f"(?:master)?{_CALL}{_NUMBER}",
        f"cad{_CALL}{_NUMBER}",
        *_nemsis("eresponse03", "e0202"),
        "id|call|incident|pcrkey",
    ),
    "priority": (
        "final(?:call)?priority(?:code|level)?|finalseveritylevel(?:code)?",
        f"{_CALL}?(?:priority|prio|prioritat|prioridad|priorite|urgency|acuity)"
        "(?:code|level|number)?",
        "(?:initial|original|dispatch|response)priority|.*severity(?:level)?(?:code)?"
        "|triage(?:code|level)?",
        *_nemsis("edispatch05"),
    ),
    "unit": (
        f"(?:unit|vehicle|ambulance|resource|apparatus)(?:{_NUMBER}|name)?|callsign",
        *_nemsis("eresponse14", "eresponse13", "e0212"),
    ),
    "unit_type": ("(?:unit|vehicle|resource|apparatus)(?:type|class|kind)",),
    "transported": ("(?:patient|was)?(?:transported|transport|conveyed)(?:flag|yn)?",),
    "dispatched": (
        *_nemsis("etimes03", "e0504"),
        *_times(
            "dispatch(?:ed)?|assign(?:ed|ment)?|notified(?:bydispatch)?|allocat(?:ed|ion)",
            "mobili[sz]ed|toned?(?:out)?|paged|alert(?:ed)?|ord",
        ),
    ),
    "en_route": (
        *_nemsis("etimes05", "e0505"),
        *_times("enroute(?:to(?:the)?scene)?|responding|mobile|activation|turnout|mob"),
    ),
    "on_scene": (
        *_nemsis("etimes06", "e0506"),
        *_times(
            "scene|arriv(?:ed|al|e)(?:at|on)?(?:the)?scene|scenearriv(?:ed|al)",
            "arriv(?:ed|al|e)|inattendance|ia",
        ),
    ),
    "left_scene": (
        *_nemsis("etimes09", "e0509"),
        *_times(
            "(?:left|leave|depart(?:ed)?)(?:from)?(?:the)?scene|scene(?:depart(?:ed|ure)?|left)",
            "transport(?:ing|ed)?(?:start|begin)?|(?:enroute)?to(?:the)?hosp(?:ital)?|ls",
        ),
    ),
    "at_hospital": (
        *_nemsis("etimes11", "e0510"),
        *_times(
            "(?:patient)?(?:arriv(?:ed|al|e))?(?:at)?(?:the)?(?:hosp|hospital|destination)"
            "(?:arriv(?:ed|al))?|ah"
        ),
    ),
    "available": (
        *_nemsis("etimes13", "e0511"),
        *_times(
            "available|clear(?:ed)?|free[d]?|(?:back)?inservice|mav", "closed?|completed?|finished"
        ),
        *_nemsis("etimes16"),
    ),
}

# Names that only suggest a stage. The order of the times has to bear them out.
_ELSEWHERE = "hosp|dest|facility|nextloc|krankenhaus|klinik"
HINTS = {
    "dispatched": (".*(?:dispatch|assign|notified|allocat|alarmier).*",),
    "en_route": (
        f"(?!.*(?:{_ELSEWHERE})).*(?:enroute|enrt|responding|rolling|ausruck|leftstation).*",
        *_times("respon(?:se|ded)|depart(?:ed|ure)?"),
    ),
    "on_scene": (
        f"(?!.*(?:{_ELSEWHERE}|patient|station|quarters|home|stag(?:ed|ing)))"
        ".*(?:arriv|(?:on|at)(?:scene|site)|onloc|eintreff).*",
        ".*(?:atpatient|patientcontact).*",
    ),
    "left_scene": (
        ".*(?:depart|left|leav).*(?:scene|site).*",
        f"(?!.*(?:arriv|complete|end)).*(?:transport|to(?:the)?(?:{_ELSEWHERE})).*",
        *_times("depart(?:ed|ure)?"),
    ),
    "at_hospital": (
        f".*arriv.*(?:{_ELSEWHERE}).*|.*(?:{_ELSEWHERE}).*arriv.*",
        ".*transport(?:arriv|complete|end).*",
        "(?:at|time)?(?:hosp|dest).*",
    ),
    "available": (".*(?:availab|clear|inservice|einsatzbereit).*", ".*(?:closed?|complete).*"),
}

# Names that may be a priority, or as well the kind of call.
PERHAPS_PRIORITY = (
    ".*(?:prio|urgen|acuity|criticality|triage|categor|determinant|response(?:code|level|mode)).*"
)
# Coordinates that are not those of the call.
OTHER_PLACES = ".*(?:station|hospital|dest|unit|vehicle|facility|residence|dropoff).*"
