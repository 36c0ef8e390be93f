import { CertainFailure } from "../../runtime/stall.ts";
import { Failure } from "../../core/errors.ts";
import { until } from "../../core/poll.ts";
import type { CommandResult } from "../../runtime/backend.ts";
import type { Address } from "../../runtime/probes/tcp.ts";
import type { GateResult } from "../result.ts";
import type { Round } from "../round.ts";

const LEAST_EXEC_S = 15;

/** One thing that an image must get through. It fails by throwing a `Failure`. */
export interface Gate {
  /** Its key in the results. */
  readonly name: string;
  /** What it checks, if the project declared it and so its name does not say. */
  readonly what?: string;
  /** Ends the sentence "It exited while …". */
  readonly activity: string;
  /** Whether the next gate still runs after this one fails. */
  readonly independent?: boolean;
  /** Whether it runs only once the app has settled. */
  settles?(round: Round): boolean;
  run(round: Round): Promise<Partial<Pick<GateResult, "verdict" | "message">> | void>;
}

/** Runs a command in the app, for no longer than `cit.wait` or the time that a busy host needs to enter it. */
export async function execIn(
  round: Round,
  argv: readonly string[],
  options: { asRoot?: boolean } = {},
): Promise<CommandResult> {
  const seconds = Math.max(round.spec.wait, LEAST_EXEC_S);
  const wait = { deadline: performance.now() + seconds * 1000, signal: round.signal };
  const outcome = await until(wait, (signal) => round.app.exec(argv, { ...options, signal }));
  if (!outcome) throw new Failure(`${argv[0]} did not finish in ${seconds} s`);
  return outcome;
}

/** The address at which the port gate found a port open; by default, the app's own. */
export function openAddress({ addresses, spec }: Round, port: number | undefined = spec.port): Address {
  const address = port && addresses.get(port);
  if (!address) throw new CertainFailure("its port cannot be reached");
  return address;
}
