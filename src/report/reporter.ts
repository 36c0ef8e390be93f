import { basename, join } from "node:path";
import { summariseBlocks } from "../ci/step_summary.ts";
import { pageFailed, type TestResult } from "../cit/result.ts";
import type { Block } from "../core/blocks.ts";
import { describeProblem, Failure, messageOf, problemsOf, reasonOf, Reported } from "../core/errors.ts";
import { readText, remove, removeResult, stat, writeFile } from "../core/files.ts";
import { log, toJson } from "../core/log.ts";
import { timestamp } from "../core/text.ts";
import { isUnbuilt, type TargetResult } from "./outcome.ts";
import { jsonReport } from "./test_json.ts";
import { testBlocks } from "./test_summary.ts";
import { failedFirst } from "./test_text.ts";

/** The report folder of `ci-run`, and of any screenshot failure. */
export const DEFAULT_REPORT_DIR = "cit-results";

/** Every release's pages have had this. */
const PAGE_MARK = `content="default-src 'none'; img-src data:;`;

/** Where the results go. */
export interface ReportFiles {
  readonly json?: string;
  readonly junit?: string;
  readonly report?: string;
}

/** Writes one project's results in every form that was asked for, as they come in. */
export class Reporter {
  #results: readonly TestResult[] = [];
  #sections: readonly (readonly Block[])[] = [];
  /** The CI system's summary only grows at its end, so the tests wait here for what goes before them. */
  #unsummarised: TestResult[] = [];
  #dir?: string;
  name: string;

  constructor(private readonly files: ReportFiles, private readonly projectDir: string) {
    this.#dir = files.report;
    this.name = basename(projectDir);
  }

  async #writePage(error?: string): Promise<string | undefined> {
    if (!this.#dir) return undefined;
    return (await import("./test_page.ts")).writeReportFolder(this.#dir, {
      name: this.name,
      results: this.#results,
      sections: this.#sections,
      error,
    });
  }

  /** Only a page of dbuild's is removed, since the folder may be the user's. */
  #removePage(dir: string): void {
    const page = join(dir, "index.html");
    try {
      if (readText(page)?.includes(PAGE_MARK)) remove(page);
    } catch (error) {
      throw new Failure(`cannot read the earlier report ${page}: ${messageOf(error)}; remove it, or pass --report`);
    }
  }

  /** Runs `work` so that an earlier run's pass is never read as its own, and any failure is on record. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    const { json, junit, report } = this.files;
    for (const file of [json, junit]) if (file) removeResult(file);
    if (report) this.#removePage(report);
    try {
      return await work();
    } catch (error) {
      // With no file there is no pass to misread, and the first error is the one to tell.
      if (!(error instanceof Reported)) await this.#recordFailure(error).catch(() => {});
      throw error;
    } finally {
      this.#summarise();
    }
  }

  async #recordFailure(error: unknown): Promise<void> {
    if (this.#results.every(({ passed }) => passed)) {
      this.#summarise([{ heading: `${this.name}: the run failed` }, { text: reasonOf(error) }]);
    }
    const { json } = this.files;
    if (json && !stat(json)) {
      writeFile(json, toJson({ timestamp: timestamp(), error: messageOf(error), result: "fail" }));
    }
    if (!this.#dir) this.#removePage(join(this.projectDir, DEFAULT_REPORT_DIR));
    await this.#writePage(
      problemsOf(error).flatMap((found) => [describeProblem(found), ...found.details ?? []]).join("\n"),
    );
  }

  /** Adds those of a project's targets that were not built. The others' passes must not stand for it. */
  async addUnbuilt(targets: readonly TargetResult[]): Promise<void> {
    const unbuilt = targets.filter(isUnbuilt);
    if (unbuilt.length === 0) return;
    const [results, { json, junit }] = [this.#results, this.files];
    if (json && results.every(({ passed }) => passed)) removeResult(json);
    if (junit) writeFile(junit, (await import("./junit.ts")).junitReport(results, unbuilt));
  }

  /** A second test of an image takes the place of its first. */
  async addResults(added: readonly TestResult[]): Promise<void> {
    const kept = this.#results.filter(({ label }) => !added.some((other) => other.label === label));
    const results = this.#results = [...kept, ...added];
    const { json, junit } = this.files;
    if (json) writeFile(json, jsonReport(results));
    if (junit) writeFile(junit, (await import("./junit.ts")).junitReport(results));
    if (results.some(pageFailed)) this.#dir ??= DEFAULT_REPORT_DIR;
    if (this.#dir) log.info(`the report is ${await this.#writePage()}`);
    this.#unsummarised.push(...added);
  }

  async addSections(sections: readonly (readonly Block[])[]): Promise<void> {
    this.#sections = [...this.#sections, ...sections];
    await this.#writePage();
    this.#summarise(sections.flat());
  }

  #summarise(first: readonly Block[] = []): void {
    const tests = failedFirst(this.#unsummarised.splice(0)).flatMap((result) => testBlocks(this.name, result));
    summariseBlocks([...first, ...tests]);
  }
}
