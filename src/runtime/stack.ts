import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { sleep, until, type Wait } from "../core/poll.ts";
import { adviceFor } from "../tools/podman/advice.ts";
import { type ContainerState, inspectContainers } from "../tools/podman/container_state.ts";
import { Container } from "../tools/podman/containers.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { CertainFailure } from "./stall.ts";
import type { AppState, Stopped } from "./backend.ts";
import { describeState, UNCLEAN_ENDS } from "./podman.ts";
import type { StackService } from "./private_stack.ts";
import type { Condition } from "./stack_file.ts";

// However short `cit.wait` is, a busy host gets the time to run one health check.
const LEAST_CHECK_MS = 15_000;
const PAUSE_MS = 250;
/** Many helpers ignore their stop signal, which is not the app's fault. */
const HELPER_GRACE_S = 2;
const NO_HEALTH_CHECK = 125;

/** A service with its container, and what podman last said of it. */
export interface StackMember extends StackService {
  readonly handle: Container;
  readonly state: ContainerState;
  /** Set for a job whose failure does not count, since it has done its work before. */
  readonly mayFail: boolean;
}

function hasCompleted({ state, mayFail }: StackMember): boolean {
  return !state.running && state.status !== "created" && (state.exitCode === 0 || mayFail);
}

/** A stop would empty such a helper, as it would a database that a test stack keeps in memory. */
function staysUp({ underTest, waitsFor, mounts }: StackMember): boolean {
  return !underTest && waitsFor.length === 0 && mounts.some(({ kind }) => kind === "tmpfs");
}

/** What is wrong with services that have been started, in words that follow the stack's name. */
function trouble(members: readonly StackMember[]): string | undefined {
  const lost = members.find((member) => !member.state.running && !(member.mayExit && hasCompleted(member)));
  if (lost) {
    const kind = lost.isAwaitedJob ? "job" : "service";
    return `lost its ${kind} ${lost.name}, which ${describeState(lost.state).description}`;
  }
  // A helper may crash until its database is up. The image under test may not.
  const restarted = members.find(({ underTest, state }) => underTest && state.restarts > 0);
  return restarted && `lost its service ${restarted.name}, which crashed and was restarted`;
}

/**
 * The containers of a stack, which podman-compose has created. dbuild starts them itself: podman-compose 1.0 ignores
 * the conditions of `depends_on`, and later versions wait without limit and ignore a job's exit code.
 */
export class Stack {
  readonly #started = new Set<string>();
  readonly #healthy = new Set<string>();

  /** `doneJobs` have done their work in an earlier start. */
  constructor(
    private readonly engine: Engine,
    private readonly services: readonly StackService[],
    private readonly doneJobs: readonly string[],
  ) {}

  async members(signal: AbortSignal): Promise<StackMember[]> {
    const names = this.services.map(({ container }) => container);
    const states = await inspectContainers(this.engine, { names, signal });
    return this.services.map((service, index) => ({
      ...service,
      handle: new Container(this.engine, service.container),
      state: states[index]!,
      mayFail: this.doneJobs.includes(service.name),
    }));
  }

  async state(signal: AbortSignal): Promise<AppState> {
    const members = await this.members(signal);
    const description = trouble(members) ??
      (members.some(({ state }) => state.running) ? undefined : "has no service left running");
    return { running: !description, description: description ?? "is running" };
  }

  /** What a condition on a started service still waits for; undefined when it holds. */
  async #lack(
    { service, state }: Condition,
    { members, wait }: { members: readonly StackMember[]; wait: Wait },
  ): Promise<string | undefined> {
    const member = members.find(({ name }) => name === service)!;
    if (state === "completed") return hasCompleted(member) ? undefined : `the job ${service} has not finished`;
    if (state === "started" || this.#healthy.has(service)) return undefined;
    const deadline = Math.max(wait.deadline, performance.now() + LEAST_CHECK_MS);
    const check = await until({ ...wait, deadline }, (signal) => member.handle.checkHealth(signal));
    if (check?.code === NO_HEALTH_CHECK && /no defined healthcheck/.test(check.tail.join())) {
      throw new CertainFailure(`others wait for the service ${service} to be healthy, but it has no health check`);
    }
    if (check?.code !== 0) return `the service ${service} is not healthy`;
    this.#healthy.add(service);
    return undefined;
  }

  /** Starts the first service whose conditions hold. Returns what keeps the others waiting if there is none. */
  async #advance(members: readonly StackMember[], wait: Wait): Promise<string[] | undefined> {
    const lacks = new Map<string, string | undefined>();
    for (const { name, waitsFor, handle } of members.filter(({ name }) => !this.#started.has(name))) {
      const askable = waitsFor.filter(({ service }) => this.#started.has(service));
      const keyOf = ({ service, state }: Condition): string => `${service} ${state}`;
      for (const condition of askable) {
        if (!lacks.has(keyOf(condition))) lacks.set(keyOf(condition), await this.#lack(condition, { members, wait }));
      }
      if (askable.length < waitsFor.length || askable.some((condition) => lacks.get(keyOf(condition)))) continue;
      const { code, tail } = await handle.startCreated();
      if (code !== 0) {
        throw new CertainFailure(`the service ${name} did not start:`, { details: [...tail, ...adviceFor(tail)] });
      }
      this.#started.add(name);
      return undefined;
    }
    return [...lacks.values()].filter((lack) => lack !== undefined);
  }

  /** Starts each service once its conditions hold. Throws when one fails, or when they do not hold in time. */
  async start({ seconds, signal }: { seconds: number; signal: AbortSignal }): Promise<void> {
    const wait = { deadline: performance.now() + seconds * 1000, signal };
    while (this.#started.size < this.services.length) {
      const members = await this.members(signal);
      const problem = trouble(members.filter(({ name }) => this.#started.has(name)));
      if (problem) throw new CertainFailure(problem);
      const lacks = await this.#advance(members, wait);
      if (!lacks) continue;
      const why = lacks.join(", and ") || "its services wait for each other";
      if (performance.now() > wait.deadline) throw new Failure(`the stack did not come up within ${seconds} s: ${why}`);
      await sleep(PAUSE_MS, signal);
    }
  }

  /** Stops each service after those that wait for it. Only the image under test has to end cleanly. */
  async stop(signal: AbortSignal): Promise<Pick<Stopped, "trouble" | "failedJobs"> & { doneJobs: string[] }> {
    const members = await this.members(signal);
    const stops = new Map<string, Promise<void>>();
    const stop = (member: StackMember): Promise<void> =>
      stops.getOrInsertComputed(member.name, async () => {
        const { name, state, underTest, handle } = member;
        await allFinished(members.filter(({ waitsFor }) => waitsFor.some(({ service }) => service === name)).map(stop));
        if (!state.running || staysUp(member)) return;
        await handle.stop(underTest ? undefined : Math.max(HELPER_GRACE_S, state.graceS));
      });
    await allFinished(members.map(stop));
    const jobs = members.filter(({ mayExit, state }) => mayExit && !state.running);
    const troubles = (await this.members(signal))
      .filter(({ underTest }, index) => underTest && members[index]!.state.running)
      .map(({ state }) => UNCLEAN_ENDS[state.exitCode]);
    return {
      trouble: troubles.find(Boolean),
      doneJobs: jobs.filter(hasCompleted).map(({ name }) => name),
      failedJobs: jobs.filter(({ mayFail, state }) => mayFail && state.exitCode !== 0)
        .map(({ name, underTest, state: { exitCode } }) => ({ name, underTest, exitCode })),
    };
  }
}
