"""Unmodified outside clients of the base station and the network analyser, in virtual time."""

import numpy as np
import pytest

pytestmark = pytest.mark.slow

SOCKET_IO = "SelectVisa=socket"


def poll_until(fetch, wanted):
    assert any(fetch() == wanted for _ in range(1000))


def test_rs_cmw_gsm_sig_makes_a_call_that_the_probe_sees(served):
    from RsCmwGsmSig import RsCmwGsmSig, StatusException, enums

    lab = served("battery-drift", errors={"all": False})
    tester = RsCmwGsmSig(lab.addresses["base_station"], id_query=False, reset=True, options=SOCKET_IO)
    tester.configure.band.set_bcch(enums.OperBandGsm.G19)
    tester.configure.rfSettings.channel.tch.carrier.set(761)
    tester.configure.rfSettings.pcl.tch.set_cswitched(10)
    tester.source.cell.state.set_value(True)
    assert tester.source.cell.state.get_all().Sync_State == enums.SyncState.ADJusted
    with pytest.raises(StatusException, match="a call needs SYNC"):
        tester.call.cswitched.set_action(enums.CswAction.CONNect)
    poll_until(tester.cswitched.state.fetch, enums.CswState.SYNC)
    assert lab.readout.number("READ?") == 0
    tester.call.cswitched.set_action(enums.CswAction.CONNect)
    assert tester.cswitched.state.fetch() == enums.CswState.CEST
    at_level_10 = lab.readout.number("READ?")
    tester.configure.rfSettings.pcl.tch.set_cswitched(5)
    assert lab.readout.number("READ?") / at_level_10 == pytest.approx(10)
    tester.close()


def test_rs_cmw_lte_sig_makes_a_call_that_the_probe_sees(served):
    from RsCmwLteSig import RsCmwLteSig, enums

    identity = {"serve.base_station.idn": "sartwin,CMW commands,SIMULATED,4.0.20"}
    lab = served("battery-drift", errors={"all": False}, **identity)
    tester = RsCmwLteSig(lab.addresses["base_station"], options=SOCKET_IO)
    tester.configure.pcc.set_band(enums.OperatingBandC.OB2)
    tester.configure.rfSettings.pcc.channel.set_uplink(19100)
    tester.configure.cell.bandwidth.pcc.set_downlink(enums.Bandwidth.B200)
    tester.configure.uplink.pcc.pusch.tpc.set_set(enums.SetType.MAXPower)
    tester.source.cell.state.set_value(True)
    assert tester.source.cell.state.get_value()
    poll_until(tester.pswitched.state.fetch, enums.PswState.ATTached)
    assert lab.readout.number("READ?") == 0
    tester.call.pswitched.set_action(enums.PswAction.CONNect)
    assert tester.pswitched.state.fetch() == enums.PswState.CESTablished
    every_block = lab.readout.number("READ?")
    tester.configure.connection.pcc.rmc.uplink.set(enums.NumberRb.N1, enums.Modulation.QPSK, enums.TransBlockSizeIdx.T5)
    assert 10 * np.log10(lab.readout.number("READ?") / every_block) == pytest.approx(1.0)
    tester.close()


def test_scikit_rf_reads_the_dipoles_resonance(served):
    import skrf
    from skrf.vi.vna.keysight import FieldFox

    analyser = FieldFox(served().addresses["analyser"])
    analyser.frequency = skrf.Frequency(2200, 2700, 101, "MHz")
    network = analyser.get_snp_network(ports={1})
    analyser.check_errors()
    match_db = network.s_db[:, 0, 0]
    assert network.f[match_db.argmin()] == pytest.approx(2450e6, rel=0.01)
    assert match_db.min() < -20 < min(match_db[0], match_db[-1])  # the standard asks for a return loss of 20 dB

    # The matching network fixes where the resonance is, so its width is what tests the solver. In Schelkunoff's model
    # of a dipole as an open line, the reactance is −Z·cot(kl). That ignores the phantom and the balun.
    arm_mm, radius_mm = 51.5 / 2, 3.6 / 2
    line_ohm = 120 * (np.log(2 * arm_mm / radius_mm) - 1)
    model_ohm = -line_ohm / np.tan(2 * np.pi * network.f * arm_mm / 299_792_458e3)
    measured_slope, model_slope = (np.polyfit(network.f, x, 1)[0] for x in (network.z[:, 0, 0].imag, model_ohm))
    assert measured_slope == pytest.approx(model_slope, rel=0.2)
