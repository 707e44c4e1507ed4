"""All that an OpenDSS script may declare, in three lists.

The engine gives the admittance of every linear element, so whatever shapes that is modelled. A
control is modelled also where only the engine can run it.
"""

from feederplan.formats.declared import Declared

_IN_ITS_PLACE = "Disable it, or put a load or a generator there."
_ONE_CIRCUIT = "Remove it, and give a script that builds one circuit."
_ELEMENT = "basefreq enabled like"
_RELIABILITY = "emergamps faultrate pctperm repair"
_SEASONS = "seasons ratings"
_DATA_FILES = "csvfile sngfile dblfile"
_STEPS = f"npts interval sinterval minterval hour action {_DATA_FILES} like"
_WIRE = "rdc rac runits gmrac gmrunits radius radunits normamps diam capradius like"
_CABLE = f"epsr inslayer diains diacable {_WIRE}"
_IMPEDANCES = "r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho units normamps"
_WINDINGS = (
    "phases windings wdg conn kv kva tap %r conns kvs kvas taps xht xscarray %loadloss "
    "%noloadloss normhkva maxtap mintap numtaps %imag ppm_antifloat %rs"
)
_TWO_COILS = "rneut xneut xhl xlt x12 x13 x23"
_HEATING = "thermal n m flrise hsrise emerghkva rdcohms"
_PLACED = f"bus buses xrconst leadlag normamps {_ELEMENT}"
_NAMEPLATE = f"{_HEATING} {_RELIABILITY} sub subname bank wdgcurrents core"
_SOURCE = f"bus1 bus2 angle frequency phases sequence yearly daily {_ELEMENT}"
_UNIT = f"phases bus1 kv conn kvar pf model vminpu vmaxpu balanced yearly daily {_ELEMENT}"
_DYNAMICS = "duty class debugtrace usermodel userdata dynamiceq dynout spectrum"
_INVERTER = (
    f"{_UNIT} kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs wattpriority "
    "pfpriority %pminnovars %pminkvarmax limitcurrent controlmode"
)
_INVERTER_DYNAMICS = f"{_DYNAMICS} %r %x kvdc kp pitol safevoltage safemode amplimit amplimitgain"
_SWITCH = f"switchedobj switchedterm action normal state delay {_ELEMENT}"
_PROTECTION = f"monitoredobj monitoredterm {_SWITCH}"
_TRIPS = "phasetrip groundtrip phaseinst groundinst reset shots recloseintervals"

PROPERTIES = {
    "linecode": Declared(
        f"nphases {_IMPEDANCES} basefreq kron neutral like", f"{_RELIABILITY} {_SEASONS} linetype"
    ),
    "loadshape": Declared(
        f"{_STEPS} mult pmult qmult useactual pmax qmax pbase qbase pqcsvfile interpolation",
        "mean stddev memorymapping",
    ),
    "tshape": Declared(f"{_STEPS} temp", "mean stddev"),
    "priceshape": Declared(f"{_STEPS} price", "mean stddev"),
    "xycurve": Declared(
        f"npts points xarray yarray {_DATA_FILES} x y like", "xshift yshift xscale yscale"
    ),
    "growthshape": Declared(f"npts year mult {_DATA_FILES} like"),
    "tcc_curve": Declared("npts c_array t_array like"),
    "spectrum": Declared(without_effect="numharm harmonic %mag angle csvfile like"),
    "dynamicexp": Declared(without_effect="nvariables varnames var varidx expression domain like"),
    "wiredata": Declared(_WIRE, f"emergamps {_SEASONS}"),
    "cndata": Declared(f"k diastrand gmrstrand rstrand {_CABLE}", f"emergamps {_SEASONS}"),
    "tsdata": Declared(f"diashield tapelayer tapelap {_CABLE}", f"emergamps {_SEASONS}"),
    "linespacing": Declared("nconds nphases x h units like"),
    "linegeometry": Declared(
        "nconds nphases cond wire x h units normamps reduce spacing wires cncable tscable cncables "
        "tscables like",
        f"emergamps {_SEASONS} linetype",
    ),
    "xfmrcode": Declared(f"{_WINDINGS} {_TWO_COILS} like", f"{_HEATING} {_SEASONS}"),
    "line": Declared(
        f"bus1 bus2 linecode length phases switch {_IMPEDANCES} geometry spacing wires earthmodel "
        f"cncables tscables {_ELEMENT}",
        f"{_RELIABILITY} {_SEASONS} linetype",
    ),
    "transformer": Declared(
        f"{_WINDINGS} {_TWO_COILS} xfmrcode {_PLACED}", f"{_NAMEPLATE} {_SEASONS}"
    ),
    "autotrans": Declared(f"{_WINDINGS} xhx xxt {_PLACED}", _NAMEPLATE),
    "capacitor": Declared(
        f"bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states {_ELEMENT}",
        f"normamps {_RELIABILITY}",
    ),
    "reactor": Declared(
        "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve "
        f"lmh normamps {_ELEMENT}",
        _RELIABILITY,
    ),
    "fault": Declared(
        f"bus1 bus2 phases r gmatrix {_ELEMENT}",
        f"%stddev ontime temporary minamps normamps {_RELIABILITY}",
    ),
    "vsource": Declared(
        f"{_SOURCE} basekv pu mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 z2 puz1 puz0 "
        "puz2 basemva model puzideal",
        "scantype duty spectrum",
    ),
    "isource": Declared(f"{_SOURCE} amps", "scantype duty spectrum"),
    "load": Declared(
        "phases bus1 kv kw pf kvar kva model yearly daily growth conn status class vminpu vmaxpu "
        "vlowpu xfkva allocationfactor cvrwatts cvrvars cvrcurve kwh kwhdays cfactor zipv rneut "
        f"xneut {_ELEMENT}",
        "duty vminnorm vminemerg %mean %stddev numcust relweight %seriesrl puxharm xrharm spectrum",
    ),
    "generator": Declared(
        f"{_UNIT} kw dispmode dispvalue forceon status vpu maxkvar minkvar pvfactor usefuel "
        "fuelkwh %fuel %reserve refuel",
        f"{_DYNAMICS} dutystart kva mva xd xdp xdpp xrdp h d shaftmodel shaftdata",
    ),
    "pvsystem": Declared(
        f"{_INVERTER} irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily dutystart",
        f"{_INVERTER_DYNAMICS} tduty",
    ),
    "storage": Declared(
        f"{_INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge "
        "%charge %effcharge %effdischarge %idlingkw dispmode dischargetrigger chargetrigger "
        "timechargetrig",
        f"{_INVERTER_DYNAMICS} %idlingkvar dynadll dynadata",
    ),
    "regcontrol": Declared(
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband "
        "revr revx tapdelay maxtapchange inversetime tapwinding vlimit ptphase revthreshold "
        f"revdelay revneutral remoteptratio tapnum reset ldc_z rev_z cogen {_ELEMENT}",
        "debugtrace eventlog",
    ),
    "capcontrol": Declared(
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride "
        "vmax vmin delayoff deadtime ctphase ptphase vbus pctminkvar reset controlsignal "
        f"{_ELEMENT}",
        "eventlog",
        {"usermodel userdata": "Remove it, as no library is loaded, and give the control a type."},
    ),
    "invcontrol": Declared(
        "derlist pvsystemlist mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref "
        "avgwindowlen voltwatt_curve dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen "
        "deltaq_factor deltap_factor voltagechangetolerance varchangetolerance "
        "activepchangetolerance voltwattyaxis refreactivepower monvoltagecalc monbus monbusesvbase "
        f"voltwattch_curve wattpf_curve wattvar_curve vsetpoint controlmodel {_ELEMENT}",
        "eventlog vv_refreactivepower rateofchangemode lpftau risefalllimit",
    ),
    "expcontrol": Declared(
        "pvsystemlist derlist vreg slope vregtau qbias vregmin vregmax qmaxlead qmaxlag "
        f"deltaq_factor preferq tresponse {_ELEMENT}",
        "eventlog",
    ),
    "storagecontroller": Declared(
        "element terminal monphase kwtarget kwtargetlow %kwband kwband %kwbandlow kwbandlow "
        "elementlist weights modedischarge modecharge timedischargetrigger timechargetrigger "
        "%ratekw %ratecharge %reserve yearly daily inhibittime tup tflat tdn kwthreshold "
        f"dispfactor resetlevel {_ELEMENT}",
        "kwhtotal kwtotal kwhactual kwactual kwneed duty eventlog seasons seasontargets "
        "seasontargetslow",
    ),
    "gendispatcher": Declared(
        f"element terminal kwlimit kwband kvarlimit genlist weights {_ELEMENT}"
    ),
    "espvlcontrol": Declared(
        "element terminal type kwband kvarlimit localcontrollist localcontrolweights pvsystemlist "
        f"pvsystemweights storagelist storageweights {_ELEMENT}"
    ),
    "relay": Declared(
        f"{_PROTECTION} {_TRIPS} type phasecurve groundcurve tdphase tdground overvoltcurve "
        "undervoltcurve kvbase 47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip "
        "breakertime z1mag z1ang z0mag z0ang mphase mground distreverse doc_tiltanglelow "
        "doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag "
        "doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking",
        "eventlog debugtrace",
    ),
    "recloser": Declared(
        f"{_PROTECTION} {_TRIPS} numfast phasefast phasedelayed groundfast grounddelayed tdphfast "
        "tdgrfast tdphdelayed tdgrdelayed"
    ),
    "fuse": Declared(f"{_PROTECTION} fusecurve ratedcurrent"),
    "swtcontrol": Declared(f"{_SWITCH} lock reset"),
    "energymeter": Declared(
        f"element terminal peakcurrent zonelist {_ELEMENT}",
        "action option kvanormal kvaemerg localonly mask losses linelosses xfmrlosses seqlosses "
        "3phaselosses vbaselosses phasevoltagereport int_rate int_duration saifi saifikw saidi "
        "caidi custinterrupts",
    ),
    "sensor": Declared(
        f"element terminal kvbase clear kvs currents kws kvars conn deltadirection {_ELEMENT}",
        "%error weight",
    ),
    "monitor": Declared(
        without_effect=f"element terminal mode action residual vipolar ppolar {_ELEMENT}"
    ),
}

CLASSES = Declared(
    " ".join(kind for kind, own in PROPERTIES.items() if own.modelled),
    " ".join(kind for kind, own in PROPERTIES.items() if not own.modelled),
    {
        "indmach012 vccs vsconverter": _IN_ITS_PLACE,
        "upfc upfccontrol gicsource gicline gictransformer": "Disable it.",
    },
)

OPTIONS = Declared(
    "class type element object terminal bus datapath allowduplicates zonelock tolerance %normal "
    "mode controlmode hour sec time year %growth loadmult genmult loadmodel cktmodel seasonrating "
    "allocationfactors cfactors numallociterations voltagebases frequency basefrequency "
    "defaultbasefrequency earthmodel longlinecorrection pricesignal pricecurve defaultdaily "
    "defaultyearly keeplist reduceoption keepload zmag",
    "maxiterations miniterations maxcontroliter algorithm normvminpu normvmaxpu emergvminpu "
    "emergvmaxpu stepsize h number random %mean %stddev ldcurve loadshapeclass harmonics "
    "neglectloady genkw genpf capkvar addtype autobuslist ueweight lossweight ueregs lossregs "
    "trapezoidal circuit editor casename tracecontrol log recorder querylog eventlogdefault "
    "demandinterval diverbose overloadreport voltexceptionreport showexport showreports "
    "sampleenergymeters seasonsignal linetypes registryupdate processtime totaltime steptime "
    "dssvisualizationtool markercode nodewidth daisysize markswitches switchmarkercode "
    "marktransformers transmarkercode transmarkersize markcapacitors capmarkercode capmarkersize "
    "markregulators regmarkercode regmarkersize markpvsystems pvmarkercode pvmarkersize "
    "markstorage storemarkercode storemarkersize markfuses fusemarkercode fusemarkersize "
    "markreclosers reclosermarkercode reclosermarkersize markrelays relaymarkercode "
    "relaymarkersize numcpus numcores numactors cpu actorprogress parallel concatenatereports "
    "numanodes",
    {"activeactor": _ONE_CIRCUIT},
)

# Of those that are modelled, these take no file and set no property by name.
PLAIN_COMMANDS = (
    "clear clearall init reset buildy makebuslist reprocessbuses enable disable open close remove "
    "reduce reconductor allocateloads capacity calcvoltagebases setkvbase setloadandgenkv setbusxy "
    "interpolate rotate"
)
COMMANDS = Declared(
    f"new edit batchedit select more m ~ set solve redirect compile cd var buscoords latlongcoords "
    f"{PLAIN_COMMANDS}",
    "// save show plot dump help quit ? get panel about export fileedit formedit doscmd voltages "
    "currents powers seqvoltages seqcurrents seqpowers puvoltages losses phaselosses cktlosses "
    "totals totalpowers summary classes userclasses zsc zsc10 zsc012 zscrefresh ysc varvalues "
    "varnames variable alignfile top vdiff distribute di_plot comparecases yearlycurves visualize "
    "closedi addbusmarker clearbusmarkers uuids cvrtloadshapes nodediff nodelist obfuscate pstcalc "
    "relcalc connect disconnect calcincmatrix calcincmatrix_o refine_buslevels calclaplacian "
    "exportoverloads exportvviolations allpceatbus allpdeatbus giscoords comhelp wait abort "
    "solveall next sample cleanup finishtimestep updatestorage _initsnap _solvenocontrol "
    "_samplecontrols _docontrolactions _showcontrolqueue _solvedirect _solvepflow",
    {
        "makeposseq": "Remove it, and the three-phase model is used.",
        "estimate": "Write AllocateLoads, which allocates as it does but writes no file.",
        "rephase": "Run it in OpenDSS, and Redirect to the script that it writes.",
        "newactor clone": _ONE_CIRCUIT,
    },
)

# Values of what is otherwise modelled, each with its remedy.
REFUSED_VALUES = {
    "cktmodel=positive": "Give the three-phase model, or a table, for this positive-sequence one.",
    "seasonrating=yes": "Remove it, and put the season's rating in normamps.",
    "loadmodel=admittance": "Remove it. For loads of constant impedance, give them model=2.",
    "a frequency other than the solution's": (
        "Put Set DefaultBaseFrequency before New Circuit, with the frequency of every source."
    ),
    "pu=0": "Disable it, or give it a voltage.",
    "a model that needs a library of its own": "Set model=1, as no library is loaded.",
    "controlmode=GFM": "Set controlmode=GFL, or put a Vsource there.",
    "limitcurrent=yes between two phases": "Remove it, as OpenDSS then limits it at any voltage.",
    "%pminkvarmax on a fixed kvar": (
        "Add varfollowinverter=yes, as OpenDSS otherwise keeps its last kvar when it cuts out."
    ),
    "an open conductor": "Disable the load, or give it only the phases that are closed.",
    "rneut on a star point that is off ground": (
        "Remove it, as OpenDSS's flow does not keep it, and put a Reactor from that node to ground."
    ),
}

DECLARED = {"Commands": COMMANDS, "Set": OPTIONS, "Classes": CLASSES, **PROPERTIES}
