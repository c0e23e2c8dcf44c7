"""Mecklenburg County on its own population, with the service of Nasrollahzadeh et al. (2018).

The cells and hospitals are derived from the open data of Mecklenburg County GIS (copyright 2009
Mecklenburg County, North Carolina; MIT licence). ``docs/scenarios.md`` says what is real, fitted
and assumed, and ``tests/support/mecklenburg.py`` gives the method and carries it out.
"""

import numpy as np

from ems_gym.scenarios._builtin.parts import KM_PER_MILE, nasrollahzadeh_service, normal, numbers
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._travel import DistanceTravel

# For each cell: its residents' mean position, in metres east and north of the grid's corner, and
# their number in 2010.
_CELLS = """
    18590  2420  2174   20820  2230  6549   23060  2920   713    1820  6000   199
    15870  6030   553   17770  4890 10847   20940  4850 12391   23890  4870 11006
    26710  5180  2572   29130  6290    56    1650  8060  1090    5010  8510  1883
     7030  9260   708   15160  8120  4225   17830  8040  8796   20730  8180 10147
    24210  7920  7891   27290  8080  7554   30120  8420  6228   32440  9410   133
     1990 10760   609    5430 11490  4589    7860 11480  9147   10680 11610    90
    14650 11160  2049   17830 11190 12386   20820 11120  8163   24260 11360 10222
    27180 11360 10584   30440 11270  7959   33420 11610  3948   35730 12570   171
     2240 14760   480    5260 14320  4084    8140 14460  6707   11060 15130  5410
    14790 15140  7409   17530 14260 15043   20860 14600 11831   24260 14500  9356
    27270 14500 10202   30500 14490  6091   33600 14430  5667   36740 14640  2487
    38970 15680   167    2200 16340    87    5620 17440  2732    7780 17470  5299
    11550 17070  5613   14570 17580  8908   17640 17720 11194   20740 17820  9531
    24050 17660 10030   27640 17750 12086   30510 17830 13207   33780 17740  5152
    36740 17870  2851   40000 17910  1559   42290 18890   154    5790 21020   502
     7820 20870   669   11830 20930  1685   14660 21170  4739   17930 20810 12577
    20900 20950 13757   24150 20850 12077   27540 20980 14019   30480 20970 17717
    33690 20970  9322   36730 20920  3352   40180 20930  1644   43240 21040  1289
    45570 22050   152    5500 24360   809    7350 24250   655   12200 24400  1161
    14580 23980  6554   17850 24010 10498   20880 24360 16866   24280 24100 14727
    27330 24220 17950   30410 23970 15047   33650 23790  6259   36640 24380  4137
    40100 24170  1779   43160 23600   866   45520 22830    86    5550 27380   901
     8250 27670  1772   11540 27640  4658   14490 27530 10239   17900 27280 12200
    20640 27070  9876   24300 27210 11877   27390 27130 15897   30210 27190  9355
    34190 27420  4570   36820 27160  5856   39250 26520  1020    5520 30440   944
     8450 30540  2581   11220 30470  7055   14580 30380  7202   17790 30470  6408
    20860 30630  6931   24350 30500  7950   27030 30320 10063   30290 30990  6211
    33730 30950  4598   35730 29750   333    6010 33390   840    8100 33880  6432
    11130 33670  5020   14510 33570  5082   17650 33880  6063   20990 33790  6952
    24320 33930 12656   27460 34090  5426   30560 33530 13125   33350 33770  8479
     8480 36770  3925   11080 37030  3230   14790 36850  3674   17760 37120  7348
    20970 36950  6110   24250 36820 12279   27150 37340  7833   30460 36800  7914
    33060 36790  3020    8340 40570   304   11450 40180   728   14820 40100  1651
    17700 39780  2776   21020 40000  2740   24540 40240  8305   27330 40460  7626
    30220 39850  3043   32430 38800   105    8690 42350   218   11380 43420   967
    14620 43830  3686   17260 43970  4099   20760 43460  2040   24480 43110  2157
    27230 42790  7014   11440 46700  1012   14710 46540  3795   17680 46620  9749
    20630 46970  6060   23810 46940  2125   26900 46570  1056   11830 49920  1098
    15030 50030  2921   17760 49890  8949   20130 49800  3271   24310 50180  1796
    26410 49800   922   11870 52970  1416   14560 53050  2357   17860 52960  8227
    20740 53250  2820   24080 52940  1943   25990 52190   174   12500 55040   106
    14800 55830  2018   17980 55620  3005   20610 55620  2664   23730 55490   885
"""
# The cells of Carolinas Medical Center's Pineville and Mercy, and of Presbyterian in Huntersville.
_HOSPITALS = "25 78 141"
_HOMES = "3 3 4 7 12 16 19 22 23 28 28 33 36 37 37 39 39"  # MEXCLP's solution

# Fitted to the paper's Table 1 and its two bounds, as is the rule that picks the bases.
_SIREN_KM_PER_HOUR = 70.0
_FIXED_MINUTES = 1.0
_CALLS_PER_HOUR = 6.2


def build() -> Scenario:
    """Return 168 cells of two by two miles, with a base in each of the 40 most populous."""
    cells = numbers(_CELLS).reshape(-1, 3)
    metres, residents = cells[:, :2], cells[:, 2]
    return Scenario(
        name="mecklenburg",
        description=(
            "Real: the population and hospitals of Mecklenburg County, North Carolina, with the "
            "service that Nasrollahzadeh, Khademi and Mayorga (2018) describe. The bases, driving "
            "times and call rate are fitted to that paper's static policies and bounds. Calls are "
            "assumed to follow the population.\n"
            "Derived from the open data of Mecklenburg County GIS, copyright 2009 Mecklenburg "
            "County, North Carolina, under the MIT licence."
        ),
        travel=DistanceTravel(
            metres / 1000,
            _SIREN_KM_PER_HOUR,
            0.8 * _SIREN_KM_PER_HOUR,
            metric="euclidean",
            fixed_minutes=_FIXED_MINUTES,
            shortest_km=0.77 * KM_PER_MILE,
        ),
        demand=residents.astype(np.float64),
        bases=np.sort(np.argsort(-residents)[:40]),
        hospitals=numbers(_HOSPITALS),
        home_bases=numbers(_HOMES),
        calls_per_hour=_CALLS_PER_HOUR,
        **nasrollahzadeh_service(handover_minutes=normal(26.7, 10.9)),
    )
