// A client that knows only the contract. It reads one frame of JSON a line, and prints each answer.
//
//   echo '{"vehicle_ids": ["a"], "samples": {"time_s": [0], "speed_mps": [12], "relative_speed_mps": [0.5], "gap_m": [18]},
//     "forecast": {"vehicle_ids": ["a"], "leader_unknown": true}}' | tr -d '\n' |
//     node stream.js 127.0.0.1:50051

const path = require("node:path");
const readline = require("node:readline");
const grpc = require("@grpc/grpc-js");
const protoLoader = require("@grpc/proto-loader");

const contract = path.join(__dirname, "../../proto/fhmm_idm/v1/regime_service.proto");
const definition = protoLoader.loadSync(contract, { keepCase: true, enums: String, bytes: String });
const { RegimeService } = grpc.loadPackageDefinition(definition).fhmm_idm.v1;

const metadata = new grpc.Metadata();
if (process.env.FHMM_IDM_TOKEN) {
  metadata.set("authorization", `Bearer ${process.env.FHMM_IDM_TOKEN}`);
}
const client = new RegimeService(
  process.argv[2] ?? "127.0.0.1:50051",
  grpc.credentials.createInsecure(),
  { "grpc.max_receive_message_length": -1 },
);

const call = client.Track(metadata);
call.on("data", (response) => console.log(JSON.stringify(response)));
call.on("end", () => client.close());
call.on("error", (error) => {
  console.error(error.message);
  process.exit(1);
});

readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => call.write(JSON.parse(line)))
  .on("close", () => call.end());
