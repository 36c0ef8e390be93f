import { PodmanBackend } from "../runtime/podman.ts";
import { type Listing, parseListing } from "./data/compare.ts";
import LIST from "./data/list.sh" with { type: "text" };
import type { DataFiles } from "./data/loss.ts";
import { dataFolders } from "../runtime/volumes.ts";
import { gatesFor } from "./gates/list.ts";
import type { GateResult } from "./result.ts";
import { firstFailure, runGates } from "./run_gates.ts";
import type { Spec, Subject } from "../runtime/spec.ts";
import { Trial } from "./trial.ts";

/** One image, on volumes that outlast its container. */
export class Installation implements AsyncDisposable {
  readonly trial: Trial;
  readonly backend: PodmanBackend;

  /** It takes over the volumes of `earlier`, and what the seed has left there. */
  constructor(subject: Subject, spec: Spec, earlier?: Installation) {
    this.backend = new PodmanBackend(subject, spec, earlier?.backend);
    this.trial = new Trial(subject, spec, this.backend);
    if (earlier) this.trial.seeded = earlier.trial.seeded;
  }

  /** Starts it with only its seed and the gates that show that it is up. Returns the one that has failed. */
  async bringUp(): Promise<GateResult | undefined> {
    const gates = gatesFor({ ...this.trial.spec, ready: undefined, checks: [] })
      .filter(({ name }) => name !== "ownership" && name !== "re-chown");
    return firstFailure(await runGates(this.trial, { gates, onGate() {}, keepLog: false }));
  }

  /** Lists its data once it has stopped, or says why that cannot be done. */
  async listData(): Promise<Listing | string> {
    const folders = dataFolders(this.trial.spec.volumes);
    const { code, stdout, tail } = await this.backend.runScript(LIST, folders);
    return code === 0 ? parseListing(stdout, folders) : tail.at(-1) ?? `exit code ${code}`;
  }

  /** Reads its data. That counts as a read in `listData`. */
  readData(): Promise<DataFiles> {
    return this.backend.readData(dataFolders(this.trial.spec.volumes));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.trial[Symbol.asyncDispose]();
  }
}
