"""The commands that sartwin 0.1 knew. Its transcripts hold an error for any other, and must replay that way."""

from sartwin.instruments.wire.esp300_commands import Esp300Commands
from sartwin.instruments.wire.protocol import Interpreter, ScpiInstrument

_COMMON = """
    *IDN? *OPT? *TST? *RST *CLS *WAI *OPC *OPC? *ESE *ESE? *SRE *SRE? *ESR? *STB? SYSTem:ERRor[:NEXT]?
    SYSTem:ERRor:COUNt? SYSTem:VERSion?
"""
_GENERATOR = """
    [SOURce:]FREQuency[:CW][:FIXed] [SOURce:]FREQuency[:CW][:FIXed]? [SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]
    [SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]? OUTPut[:STATe] OUTPut[:STATe]? OUTPut:MODulation[:STATe]
    OUTPut:MODulation[:STATe]? [SOURce:]PULM:STATe [SOURce:]PULM:STATe? [SOURce:]PULM:INTernal:FREQuency
    [SOURce:]PULM:INTernal:FREQuency? [SOURce:]PULM:INTernal:DCYCle [SOURce:]PULM:INTernal:DCYCle?
    [SOURce:]PULM:SOURce [SOURce:]PULM:SOURce? [SOURce:]LFOutput:STATe [SOURce:]LFOutput:STATe? [SOURce:]AM:STATe
    [SOURce:]AM:STATe?
"""
_METER = """
    [SENSe:]FREQuency [SENSe:]FREQuency? [SENSe:]FUNCtion [SENSe:]FUNCtion? [SENSe:]AVERage[:STATe]
    [SENSe:]AVERage[:STATe]? [SENSe:]AVERage:COUNt [SENSe:]AVERage:COUNt? [SENSe:]AVERage:COUNt:AUTO
    [SENSe:]AVERage:COUNt:AUTO? [SENSe:]CORRection:OFFSet [SENSe:]CORRection:OFFSet? [SENSe:]CORRection:OFFSet:STATe
    [SENSe:]CORRection:OFFSet:STATe? INITiate:CONTinuous INITiate:CONTinuous? TRIGger:SOURce TRIGger:SOURce?
    UNIT:POWer UNIT:POWer? INITiate[:IMMediate] FETCh[:SCALar][:POWer][:AVG]? READ?
"""
_ARM = """
    MOVE MOVE:DONE? POSE? SURFace? SPEed SPEed? ABORt
"""
_READOUT = """
    [SENSe:]VOLTage[:DC]:RANGe [SENSe:]VOLTage[:DC]:NPLCycles [SENSe:]VOLTage[:DC]:NPLCycles? [SENSe:]ZERO:AUTO
    CALibration:ZERO CONFigure[:VOLTage][:DC] MEASure[:VOLTage][:DC]? ROUTe:CLOSe ROUTe:TERMinals?
    INITiate[:IMMediate] *TRG FETCh? READ? DATA:POINts? SYSTem:BEEPer [SENSe:]FUNCtion [SENSe:]FUNCtion? ROUTe:SCAN
    ROUTe:SCAN? [SENSe:]VOLTage[:DC]:RANGe? [SENSe:]VOLTage[:DC]:RANGe:AUTO [SENSe:]VOLTage[:DC]:RANGe:AUTO?
    [SENSe:]VOLTage[:DC]:APERture [SENSe:]VOLTage[:DC]:APERture? [SENSe:]VOLTage[:DC]:RESolution
    [SENSe:]VOLTage[:DC]:RESolution? SAMPle:COUNt SAMPle:COUNt? TRIGger:COUNt TRIGger:COUNt? TRIGger:DELay
    TRIGger:DELay? TRIGger:SOURce TRIGger:SOURce? [SENSe:]ZERO:AUTO? INPut:IMPedance:AUTO INPut:IMPedance:AUTO?
    DISPlay DISPlay? SYSTem:BEEPer:STATe SYSTem:BEEPer:STATe? TRIGger:DELay:AUTO TRIGger:DELay:AUTO?
"""
_BASE_STATION = """
    CALL:BAND CALL:FREQuency? CALL:BAND? CALL:CHANnel CALL:CHANnel? CALL:MODE CALL:MODE? CALL:POWer CALL:POWer?
    CALL[:STATe] CALL[:STATe]?
"""
_CONTROL = """
    TIME? TIME:WAIT TIME:WAIT? TIME:ADVance TIME:PAUSe TIME:PAUSe? RESet TRUTh? TRUTh:POSE? TRUTh:COLLisions?
    FAULt[:INJect] FAULt:CLEar FAULt? AUDit? AUDit:PART AUDit:CLEar CABLe
"""
_GANTRY = "AB AC DH FS MD MF MO OR PA PR SL SN SR ST TB TE TP VA WS WT"

_HEADERS = {
    name: (_COMMON + headers).split()
    for name, headers in {
        "generator": _GENERATOR,
        "power_meter": _METER,
        "connector_meter": _METER,
        "reflected_meter": _METER,
        "robot": _ARM,
        "readout": _READOUT,
        "base_station": _BASE_STATION,
        "control": _CONTROL,
    }.items()
}


def restrict_to_format_1(name: str, interpreter: Interpreter) -> None:
    """Make the named instrument's interpreter refuse the commands that have been added since."""
    if isinstance(interpreter, Esp300Commands):
        interpreter.restrict(_GANTRY.split())
    elif isinstance(interpreter, ScpiInstrument) and name in _HEADERS:
        interpreter.commands.restrict(_HEADERS[name])
