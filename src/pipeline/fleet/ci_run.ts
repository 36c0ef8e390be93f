import type { FreshParent } from "../../build/fresh_parents.ts";
import type { Skips } from "../../ci/skips.ts";
import { allFinished, Slots } from "../../core/concurrency.ts";
import { Failure, problemsOf } from "../../core/errors.ts";
import { log, print } from "../../core/log.ts";
import { counted, unique } from "../../core/text.ts";
import type { BuiltImage } from "../../plan/built.ts";
import { checkAcyclic, cyclesIn, type Edge, type GraphNode, inOrder, keyOf } from "../../plan/graph.ts";
import type { Target } from "../../plan/plan.ts";
import { pushedDigest } from "../../publish/pushed.ts";
import { showSummary } from "../../report/image_table.ts";
import { Reporter } from "../../report/reporter.ts";
import { Pipeline, type PipelineOptions, previewCiRun } from "../ci_run.ts";
import { reachOf } from "../outlook.ts";
import { buildableOn, openSite, type Run, type Selection, type Site, skipsFor } from "../run.ts";
import { type Choice, chooseOutdated, withChoice } from "./choose.ts";
import { FleetJob, HeldBack } from "./job.ts";
import { failIfAny, type Fleet, graphOf, type Member, within, withVariants } from "./members.ts";

/** How to take a fleet through the pipeline. */
export interface FleetOptions {
  readonly selection: Selection;
  readonly pipeline: PipelineOptions;
  /** Publish nothing until every project has passed. */
  readonly together: boolean;
}

/** The projects of one run, each of which goes on as soon as its parents allow. */
class FleetRun {
  readonly jobs: readonly FleetJob[];
  readonly #nodes: ReadonlyMap<string, GraphNode>;
  readonly #byRepository: ReadonlyMap<string, FleetJob>;
  readonly #cycles: ReturnType<typeof cyclesIn>;
  /** Each project that is being tested may hold a browser. The dispatcher limits the builds. */
  readonly #slots: Slots;
  readonly #skips = new Map<FleetJob, Promise<Skips>>();

  constructor(
    private readonly site: Site,
    private readonly given: FleetOptions & { fleet: Fleet; members: readonly Member[]; graph: readonly GraphNode[] },
  ) {
    const { members, graph, pipeline: { build: { parallel } } } = given;
    const jobs = members.map((member) => new FleetJob(member));
    this.#nodes = new Map(graph.map((node) => [keyOf(node), node]));
    this.#byRepository = new Map(jobs.map((job) => [job.member.plan.repository, job]));
    this.#cycles = cyclesIn(graph);
    this.#slots = new Slots(site.builders.engines.reduce((sum, { cpus }) => sum + (parallel ?? cpus) + 1, 0));
    for (const job of jobs) {
      const makers = job.member.plan.targets.flatMap((target) => this.#freshEdges(job, target));
      job.parents = unique(makers.map(({ maker }) => maker)).filter((maker) => maker !== job);
    }
    const groups = inOrder(jobs, ({ parents }) => parents);
    for (const group of groups) for (const job of group) job.group = group;
    this.jobs = groups.flat();
  }

  /** Those parents of a target that this run builds. */
  #freshEdges(
    { member: { plan } }: FleetJob,
    target: Target,
  ): { edge: Edge; maker: FleetJob; image: Promise<BuiltImage> }[] {
    return this.#nodes.get(keyOf({ plan, target }))!.parents.flatMap((edge) => {
      const maker = edge.node && this.#byRepository.get(edge.node.plan.repository);
      const image = maker?.imageOf(edge.node!);
      return maker && image ? [{ edge, maker, image }] : [];
    });
  }

  #freshParents(job: FleetJob, target: Target): Promise<FreshParent[]> {
    return Promise.all(
      this.#freshEdges(job, target).map(async ({ edge, maker, image }) => {
        const built = await image;
        const { reference, platform, isBase } = edge;
        return {
          reference,
          platform,
          isBase,
          built,
          digest: pushedDigest({ repository: maker.member.plan.repository, imageId: built.image.id }),
        };
      }),
    );
  }

  /** What a project skips of its own accord. */
  #skipsOf(job: FleetJob): Promise<Skips> {
    if (!this.#skips.has(job)) this.#skips.set(job, skipsFor(job.member.plan.project, this.given.selection));
    return this.#skips.get(job)!;
  }

  /** Asks the whole lineage, because projects that need each other start together and cannot wait for each other. */
  async #staysUnpublished(job: FleetJob): Promise<boolean> {
    const skips = await Promise.all(job.lineage().map((ancestor) => this.#skipsOf(ancestor)));
    return skips.some(({ push }) => push !== undefined);
  }

  /** An image must not be published on a parent that is not. */
  async #openRun(job: FleetJob): Promise<Run> {
    const { plan } = job.member;
    const skips = await this.#skipsOf(job);
    const unpublished = await Promise.all(job.parents.map((parent) => this.#staysUnpublished(parent)));
    const kept = job.parents.find((_, index) => unpublished[index]);
    const push = skips.push ?? (kept && `its parent ${kept.member.name} is not published`);
    return { ...this.site, plan, skips: { ...skips, push } };
  }

  async #take(job: FleetJob, { options, reporter }: { options: PipelineOptions; reporter: Reporter }): Promise<void> {
    const { together, fleet } = this.given;
    const { member: { plan }, group } = job;
    const cycle = this.#cycles.find(({ nodes }) => nodes.some((node) => node.plan.repository === plan.repository));
    if (cycle) throw new Failure(cycle.message);
    const earlier = job.parents.filter((parent) => !group.includes(parent));
    await Promise.all(earlier.map((parent) => (together ? parent.verified : parent.released).promise));

    const build = { ...options.build, freshParents: (target: Target) => this.#freshParents(job, target) };
    const run = await this.#openRun(job);
    const pipeline = new Pipeline(run, { ...options, build, reporter, images: [], onTested: job.onTested.bind(job) });
    // The projects of a group wait for each other's images, so none may wait for a slot.
    await (group.length > 1 ? pipeline.verify() : this.#slots.run(() => pipeline.verify()));
    job.verified.resolve();

    if (together && fleet.broken[0]) throw new HeldBack(`${fleet.broken[0].name} could not be read`);
    await Promise.all((together ? this.jobs : group).map(({ verified }) => verified.promise));
    await Promise.all(earlier.map(({ released }) => released.promise));
    await this.#slots.run(() => pipeline.release());
    job.released.resolve();
    const tags = pipeline.state.parcels?.flatMap(({ tags }) => tags);
    job.outcome = {
      text: tags ? `published ${tags.join(", ")}` : plan.targets.length > 0 ? "passed, not pushed" : "passed",
      tone: "pass",
    };
  }

  async run(): Promise<void> {
    await allFinished(this.jobs.map((job) =>
      within(job.member, async () => {
        const options = job.localise(this.given.pipeline);
        const reporter = new Reporter(options.test, job.member.path);
        await reporter.during(() => this.#take(job, { options, reporter })).catch((error: unknown) => {
          job.fail(this.site.session.signal.aborted ? new HeldBack("the run was stopped") : error, reporter.results);
          if (job.hasFailed) problemsOf(error).forEach(log.error);
        });
      })
    ));
  }

  async preview(): Promise<void> {
    checkAcyclic(this.given.graph);
    for (const job of this.jobs) {
      print(`# ${job.member.name}`);
      previewCiRun(await this.#openRun(job), this.given.pipeline);
    }
  }
}

function whyBuilt({ plan }: Member, choice: Choice | undefined): string {
  if (!choice) return "asked for";
  const reasons = unique(plan.targets.map((target) => choice.get(keyOf({ plan, target }))!));
  return reasons[0] + (reasons.length > 1 ? `, and ${counted(reasons.length - 1, "other reason")}` : "");
}

/** Takes the projects of a fleet through the pipeline, parents first, and ends with a table of them. */
export async function ciRunFleet(fleet: Fleet, options: FleetOptions): Promise<void> {
  const { selection } = options;
  using site = await openSite(selection);
  const graph = graphOf(fleet.members.map(({ plan }) => plan));
  const candidates = withVariants(fleet, selection.variants)
    .map((member) => ({ ...member, plan: buildableOn(site, { plan: member.plan, arch: selection.arch }) }));
  const choice = selection.ifOutdated ? await chooseOutdated(candidates, { graph, reach: reachOf(site) }) : undefined;
  const chosen = candidates.map((member) => choice ? withChoice(member, choice) : member);
  const isIdle = ({ plan }: Member): boolean => choice !== undefined && plan.targets.length === 0;
  const run = new FleetRun(site, { ...options, fleet, graph, members: chosen.filter((member) => !isIdle(member)) });
  if (selection.readOnly) return await run.preview().then(() => failIfAny(fleet.broken));

  await run.run();
  showSummary([
    ["Project", "Why it was built", "Result"],
    ...chosen.filter(isIdle).map((
      { name, plan },
    ) => [name, "", plan.project.variants.length > 0 ? "current" : "has no image"]),
    ...run.jobs.map(({ member, outcome }) => [member.name, whyBuilt(member, choice), outcome]),
    ...fleet.broken.map(({ name, error }) => [name, "", { text: `unreadable: ${error}`, tone: "fail" as const }]),
  ]);
  failIfAny([...run.jobs.filter(({ hasFailed }) => hasFailed).map(({ member }) => member), ...fleet.broken], "failed");
}
