// One run of a Wi-Fi mesh in ns-3: weighted tables and traffic in, packet counts out.
//
// The mesh is read from standard input, in the order of `Mesh::Read`. Packets go straight onto the
// 802.11a devices, with no IP stack, so that nothing but the air and the tables shapes the result.

#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/wifi-module.h"

#include <iostream>
#include <map>
#include <vector>

using namespace ns3;

constexpr uint32_t PACKET_BYTES = 1400;
constexpr uint16_t ETHERTYPE = 0x88b5;  // Set aside for experiments.
constexpr uint32_t QUEUE_PACKETS = 100;

struct Label {
    uint32_t destination;
    uint32_t flow;
};

struct NextHop {
    uint32_t node;
    int channel;
    double weight;
};

struct Stream {
    uint32_t source, destination;
    double mbit;
    uint32_t firstFlow, flows;
};

// Stands in for a router's flow hash: even over [0, 1), and different at each node.
static double FlowHash(uint32_t flow, uint32_t node) {
    const uint32_t key[] = {flow, node, static_cast<uint32_t>(RngSeedManager::GetRun())};
    return Hash32(reinterpret_cast<const char*>(key), sizeof key) / 4294967296.0;
}

class Mesh {
  public:
    void Read(std::istream& in) {
        uint32_t run, count;
        bool rts;
        in >> run >> m_warmUp >> m_measured >> m_senseDbm >> rts;
        RngSeedManager::SetRun(run);
        m_wifi.SetStandard(WIFI_STANDARD_80211a);
        m_wifi.SetRemoteStationManager(
            "ns3::ConstantRateWifiManager", "DataMode", StringValue("OfdmRate12Mbps"),
            "ControlMode", StringValue("OfdmRate6Mbps"),
            "RtsCtsThreshold", UintegerValue(rts ? 0 : 65535));

        in >> count;
        m_nodes.Create(count);
        for (uint32_t node = 0; node < count; node++) {
            Vector place;
            int radios, channel;
            in >> place.x >> place.y >> radios;
            auto mobility = CreateObject<ConstantPositionMobilityModel>();
            mobility->SetPosition(place);
            m_nodes.Get(node)->AggregateObject(mobility);
            while (radios-- > 0 && in >> channel) AddRadio(node, channel);
        }
        for (in >> count; count > 0; count--) {
            uint32_t node, destination;
            NextHop hop;
            in >> node >> destination >> hop.node >> hop.channel >> hop.weight;
            m_routes[{node, destination}].push_back(hop);
        }
        uint32_t flows = 0;
        for (in >> count; count > 0; count--) {
            Stream stream{};
            in >> stream.source >> stream.destination >> stream.mbit >> stream.flows;
            stream.firstFlow = flows;
            flows += stream.flows;
            SendLater(stream);
        }
        NS_ABORT_MSG_UNLESS(in, "the mesh is cut short");
    }

    void Run() {
        // The sources never stop, so a queue that only delays an overload does not hide it.
        Simulator::Stop(Seconds(m_warmUp + m_measured));
        Simulator::Run();
        const double mbit = PACKET_BYTES * 8 / 1e6 / m_measured;
        std::cout << m_sent * mbit << " " << m_arrived * mbit << "\n";
        Simulator::Destroy();
    }

  private:
    void AddRadio(uint32_t node, int channel) {
        auto& medium = m_media[channel];
        if (!medium) medium = YansWifiChannelHelper::Default().Create();
        YansWifiPhyHelper phy;
        phy.SetChannel(medium);
        phy.Set("CcaSensitivity", DoubleValue(m_senseDbm));
        phy.SetPreambleDetectionModel(
            "ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(m_senseDbm));
        WifiMacHelper mac;
        mac.SetType("ns3::AdhocWifiMac");
        auto radio = m_wifi.Install(phy, mac, m_nodes.Get(node)).Get(0);
        radio->SetReceiveCallback(MakeCallback(&Mesh::Receive, this));
        m_radios[{node, channel}] = radio;
    }

    void SendLater(Stream stream) {
        const double gap = m_gaps->GetValue(PACKET_BYTES * 8 / (stream.mbit * 1e6), 0);
        Simulator::ScheduleWithContext(stream.source, Seconds(gap), &Mesh::Send, this, stream);
    }

    void Send(Stream stream) {
        m_sent += IsMeasuring();
        const uint32_t flow = stream.firstFlow + m_flows->GetInteger(0, stream.flows - 1);
        Forward(stream.source, {stream.destination, flow});
        SendLater(stream);
    }

    bool Receive(Ptr<NetDevice> radio, Ptr<const Packet> packet, uint16_t, const Address&) {
        Label label;
        packet->CopyData(reinterpret_cast<uint8_t*>(&label), sizeof label);
        Forward(radio->GetNode()->GetId(), label);
        return true;
    }

    void Forward(uint32_t node, Label label) {
        if (node == label.destination) {
            m_arrived += IsMeasuring();
            return;
        }
        const auto& hops = m_routes.at({node, label.destination});
        auto hop = hops.begin();
        double point = FlowHash(label.flow, node);
        while ((point -= hop->weight) >= 0 && hop + 1 != hops.end()) hop++;
        auto packet = Create<Packet>(reinterpret_cast<const uint8_t*>(&label), sizeof label);
        packet->AddPaddingAtEnd(PACKET_BYTES - sizeof label);
        const Address next = m_radios.at({hop->node, hop->channel})->GetAddress();
        m_radios.at({node, hop->channel})->Send(packet, next, ETHERTYPE);
    }

    bool IsMeasuring() const { return Simulator::Now().GetSeconds() >= m_warmUp; }

    double m_warmUp, m_measured, m_senseDbm;
    uint64_t m_sent = 0, m_arrived = 0;
    WifiHelper m_wifi;
    NodeContainer m_nodes;
    std::map<int, Ptr<YansWifiChannel>> m_media;
    std::map<std::pair<uint32_t, int>, Ptr<NetDevice>> m_radios;
    std::map<std::pair<uint32_t, uint32_t>, std::vector<NextHop>> m_routes;
    Ptr<ExponentialRandomVariable> m_gaps = CreateObject<ExponentialRandomVariable>();
    Ptr<UniformRandomVariable> m_flows = CreateObject<UniformRandomVariable>();
};

int main() {
    Config::SetDefault("ns3::WifiMacQueue::MaxSize",
                       QueueSizeValue(QueueSize(QueueSizeUnit::PACKETS, QUEUE_PACKETS)));
    Mesh mesh;
    mesh.Read(std::cin);
    mesh.Run();
}
