import { Failure, messageOf } from "../../core/errors.ts";
import { pollUncut, type Probe } from "../../core/poll.ts";
import { maskSecrets } from "../../core/secrets.ts";
import { excerpt } from "../../core/text.ts";
import type { TestStep } from "../../project/schema/step.ts";
import { openAddress } from "../gates/gate.ts";
import { probePort, probeUdpPort } from "../gates/port.ts";
import { exchangeTcp, exchangeUdp } from "../../runtime/probes/exchange.ts";
import { LARGEST_ANSWER } from "../../runtime/probes/http.ts";
import type { Address } from "../../runtime/probes/tcp.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import type { Round } from "../round.ts";

const ANSWER_S = { tcp: 10, udp: 2 };
const SHOWN_BYTES = 100;

async function addressOf(round: Round, { tcp, udp = 0, expect, expect_hex }: TestStep): Promise<Address> {
  const probe = async (): Promise<Probe> => {
    if (tcp) return await probePort(round, { port: tcp, signal: round.signal });
    const { ok, detail, isUnknown } = await probeUdpPort(round, udp);
    // Where the container cannot tell, an answer is evidence enough.
    return { ok: ok || (!!isUnknown && !!(expect || expect_hex)), detail };
  };
  // Nothing has been sent yet, so even a step that writes may wait for its port.
  const { ok, detail } = await pollUncut(probe, round.wait);
  if (!ok) throw new Failure(`the port is not open: ${detail}`);
  return tcp ? openAddress(round, tcp) : await round.app.udpSocket(udp).address();
}

/** Talks to a TCP or UDP port from outside the container, and throws unless the answer is as expected. */
export async function runSocket(round: Round, step: TestStep): Promise<void> {
  const { send = "", send_hex, expect = "", expect_hex = "" } = step;
  const protocol = step.tcp ? "tcp" : "udp";
  const [text, bytes] = [Buffer.from(expect), Buffer.from(expect_hex, "hex")];
  const address = await addressOf(round, step);
  const answer = await (protocol === "tcp" ? exchangeTcp : exchangeUdp)(address, {
    send: send_hex ? Buffer.from(send_hex, "hex") : Buffer.from(send),
    wanted: [text, bytes],
    answerMs: Math.min(ANSWER_S[protocol], round.spec.wait) * 1000,
    wait: round.wait,
  }).catch((error: unknown) => {
    round.signal.throwIfAborted();
    throw new Failure(messageOf(error));
  });
  if (answer.includes(text) && answer.includes(bytes)) return;
  const [wanted, got] = answer.includes(text)
    ? [
      `the bytes ${expect_hex}`,
      Buffer.from(maskSecrets(answer.toString("latin1")), "latin1").toString("hex", 0, SHOWN_BYTES),
    ]
    : [excerpt(expect), excerpt(answer.toString())];
  const within = answer.length < LARGEST_ANSWER ? "" : ` in its first ${LARGEST_ANSWER / 2 ** 20} MiB`;
  throw new CertainFailure(`expected an answer with ${wanted}${within}, got ${answer.length > 0 ? got : "none"}`);
}
