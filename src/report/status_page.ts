import { join } from "node:path";
import type { Cell } from "../core/blocks.ts";
import { readText, remove, writeFile } from "../core/files.ts";
import { counted, formatAge, timestamp } from "../core/text.ts";
import type { Assessment } from "../freshness/assessment.ts";
import type { Retired } from "../freshness/retired.ts";
import { type GraphNode, imageNameOf, keyOf } from "../plan/graph.ts";
import type { ImageHistory } from "../release/published.ts";
import { versionText } from "./history.ts";
import { FILTER, folded, htmlCell, htmlFailure, htmlPage, toHtml } from "./html.ts";
import { type Markup, markup } from "./markup.ts";
import { reasonLines, retiredLine, STATUS_TONES, summariseReasons } from "./outdated.ts";
import type { Summary, SummaryEntry } from "./summary.ts";

/** The state is also a shape, for those who cannot tell the colours apart. */
const MARKS = { current: "●", outdated: "▲", unknown: "?", held: "■" } as const;
const NAME_ORDER = new Intl.Collator("en", { numeric: true });
const URGENCY = ["unknown", "held", "outdated", "current"];
const SHOWN_RELEASES = 5;
const REPORTS = "dbuild-reports";

/** What the status page shows. */
export interface FleetStatus {
  readonly assessments: readonly Assessment[];
  readonly graph: readonly GraphNode[];
  readonly broken: readonly { readonly name: string; readonly error: string }[];
  readonly retired: readonly Retired[];
  readonly histories: readonly ImageHistory[];
  readonly lastRun?: Summary;
}

/** What belongs to an assessment's image, among some that name theirs. */
function ownOf<T extends { image: string | null; arch: string | null }>(
  { plan, target }: Assessment,
  all: readonly T[] = [],
): T | undefined {
  return all.find(({ image, arch }) => image === imageNameOf(plan, target) && arch === target.arch);
}

function hasFailed(last?: SummaryEntry): boolean {
  return last?.result === "failed" || last?.result === "blocked" || !!last?.waiting_version;
}

function anchorOf(assessment: Assessment): string {
  return keyOf(assessment).replace(/[^\w.-]/g, "-");
}

/** Each repository under the one that its first image is built on. Images from outside are the roots. */
function childrenByParent(graph: readonly GraphNode[]): Map<string, string[]> {
  const parents = new Map<string, string>();
  const isBelow = (name: string | undefined, top: string): boolean =>
    name !== undefined && (name === top || isBelow(parents.get(name), top));
  for (const [repository, nodes] of Map.groupBy(graph, ({ plan }) => plan.repository)) {
    const edges = nodes.flatMap((node) => node.parents).sort((a, b) => Number(b.isBase) - Number(a.isBase));
    const names = edges.map(({ image }) => image.replace(/[:@][^/]*$/, ""));
    parents.set(repository, names.find((name) => !isBelow(name, repository)) ?? "");
  }
  const groups = Map.groupBy(parents.keys(), (repository) => parents.get(repository)!);
  groups.set("", [...groups.get("") ?? [], ...[...groups.keys()].filter((name) => name && !parents.has(name))]);
  return groups;
}

function drawGraph({ graph, assessments }: FleetStatus): Markup {
  const children = childrenByParent(graph);
  const byRepository = Map.groupBy(assessments, ({ plan }) => plan.repository);
  const chip = (assessment: Assessment): Markup => {
    const { target: { variant, suffix }, status } = assessment;
    return markup`<a class="${STATUS_TONES[status]}" href="#${anchorOf(assessment)}" title="${
      [status, ...reasonLines(assessment)].join("\n")
    }">${MARKS[status]} ${variant.tag}${suffix}</a>`;
  };
  const node = (name: string): Markup => {
    const own = byRepository.get(name);
    return own
      ? markup`<span class="node" title="${name}">${own[0]!.plan.project.name}${own.map(chip)}</span>`
      : markup`<span class="node outside">${name}</span>`;
  };
  // The images without children share one branch, so that a large fleet stays compact.
  const items = (parent: string): Markup => {
    const names = (children.get(parent) ?? []).toSorted(NAME_ORDER.compare);
    const leaves = names.filter((name) => !children.has(name));
    return markup`${leaves.length > 0 && markup`<li class="leaves">${leaves.map(node)}</li>\n`}${
      names.filter((name) => children.has(name)).map((name) =>
        markup`<li class="parent">${node(name)}<ul>${items(name)}</ul></li>\n`
      )
    }`;
  };
  return markup`<ul class="tree">${items("")}</ul>`;
}

/** Copies the reports of the last run's failures beside the page, where a web server has them too. Returns their links. */
function copyReports(dir: string, lastRun?: Summary): Map<string, string> {
  remove(join(dir, REPORTS));
  const links = new Map<string, string>();
  for (const { report } of lastRun?.images ?? []) {
    const page = typeof report === "string" && !links.has(report) && readText(report);
    if (!page) continue;
    links.set(report, `${REPORTS}/${links.size + 1}.html`);
    writeFile(join(dir, links.get(report)!), page);
  }
  return links;
}

function failures(heading: string, texts: readonly string[]): Markup[] {
  return texts.length > 0 ? [markup`<h2>${heading}</h2>\n`, ...texts.map(htmlFailure)] : [];
}

function line(cell: Cell): Markup {
  return markup`<div>${htmlCell(cell)}</div>`;
}

function advisoriesCell({ vulnerabilities }: Assessment): Markup | string {
  if (!vulnerabilities) return markup`<span class="quiet">not audited</span>`;
  const lines = vulnerabilities.map(({ package: { name, version }, url }) =>
    line({ text: `${name} ${version}`, href: url })
  );
  return lines.length === 0 ? "none" : folded(counted(lines.length, "advisory"), lines);
}

function releasesCell({ releases = [] }: Partial<ImageHistory> = {}): Markup | false {
  const lines = releases.slice(0, SHOWN_RELEASES).map((release) =>
    line(`${release.time.slice(0, 10)} ${versionText(release)}: ${release.changes || release.reason}`)
  );
  return lines.length > 0 && folded("last releases", lines);
}

function tableRow(
  assessment: Assessment,
  { histories, lastRun, reports }: FleetStatus & { reports: ReadonlyMap<string, string> },
): Markup {
  const last = ownOf(assessment, lastRun?.images);
  const { plan, target, status, version, created = "", reasons, unwatched } = assessment;
  const age = Date.now() - Date.parse(created);
  const lines = reasonLines(assessment).map(line);
  const report = reports.get(last?.report ?? "");
  return markup`<tr id="${anchorOf(assessment)}"><td>${imageNameOf(plan, target)}</td><td>${target.arch}</td>
<td>${htmlCell({ text: `${MARKS[status]} ${status}`, tone: STATUS_TONES[status] })}</td>${
    lastRun &&
    markup`<td data-title="Last run">${
      last && htmlCell({ text: last.result, tone: hasFailed(last) ? "fail" : undefined })
    }</td>`
  }<td data-title="Version">${version}</td>
<td data-title="Age" title="${created}">${!Number.isNaN(age) && formatAge(age)}</td><td data-title="Advisories">${
    advisoriesCell(assessment)
  }</td>
<td>${last?.error && htmlFailure(last.error)}${report && markup`<div><a href="${report}">Open its report</a></div>`}${
    last?.warnings?.map((text) => markup`<div class="warn">${text}</div>`)
  }${lines.length > 3 ? folded(summariseReasons(reasons), lines) : lines}${
    unwatched.length > 0 && folded(`${unwatched.length} unwatched`, unwatched.map(({ message }) => line(message)))
  }${releasesCell(ownOf(assessment, histories))}</td></tr>\n`;
}

/** Writes one self-contained page with the state of every image, and returns its path. */
export function writeStatusPage(dir: string, status: FleetStatus): string {
  const { assessments, broken, retired, lastRun } = status;
  const counts = (["current", "outdated", "unknown", "held"] as const).map((wanted) => {
    const { length } = assessments.filter(({ status }) => status === wanted);
    return htmlCell({
      text: `${MARKS[wanted]} ${length} ${wanted}`,
      tone: length > 0 ? STATUS_TONES[wanted] : undefined,
    });
  });
  const reports = copyReports(dir, lastRun);
  const audited = assessments.filter(({ vulnerabilities }) => vulnerabilities).length;
  const exposed = assessments.filter(({ vulnerabilities }) => vulnerabilities?.length).length;
  const failing = new Set(assessments.filter((assessment) => hasFailed(ownOf(assessment, lastRun?.images))));
  const notes = [
    ...failures("The last run has failed", lastRun?.error ? [`${lastRun.time}: ${lastRun.error}`] : []),
    ...failures("Projects that could not be read", broken.map(({ name, error }) => `${name}: ${error}`)),
    ...toHtml(retired.length > 0 ? [{ heading: "Retired tags" }, { items: retired.map(retiredLine) }] : []),
  ];
  const sorted = assessments.toSorted((a, b) =>
    Number(failing.has(b)) - Number(failing.has(a)) ||
    URGENCY.indexOf(a.status) - URGENCY.indexOf(b.status) ||
    (b.vulnerabilities?.length ?? 0) - (a.vulnerabilities?.length ?? 0)
  );
  const exposure = audited > 0 ? `${exposed} of ${audited} audited have advisories` : "none is audited";
  const body = markup`<h1>The state of ${counted(assessments.length, "image")}</h1>
<p>${
    counts.map((count) => markup`${count} · `)
  }${exposure} · <a href="#graph">Go to the graph</a> <span class="quiet">as of ${timestamp()}</span></p>
${notes.length > 0 && markup`<section>${notes}</section>`}
<section id="images"><h2>Images</h2>
<p><input type="search" aria-label="Filter" placeholder="Filter by name, state or reason" size="40" oninput="${FILTER}"></p><table>
<tr>${
    ["Image", "Architecture", "State", ...lastRun ? ["Last run"] : [], "Version", "Age", "Advisories", "Reasons"].map((
      title,
    ) => markup`<th>${title}</th>`)
  }</tr>
${sorted.map((assessment) => tableRow(assessment, { ...status, reports }))}</table></section>
<section id="graph"><h2>What is built on what</h2>${drawGraph(status)}</section>\n`;
  const path = join(dir, "index.html");
  writeFile(path, htmlPage("The state of the images", body));
  return path;
}
