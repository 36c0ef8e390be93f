import type { Problem } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { isInteractive } from "../../core/terminal.ts";
import { shortDigest } from "../../core/text.ts";
import type { Target } from "../../plan/plan.ts";
import { Refused } from "../../registry/access.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Manifest } from "../../registry/manifests.ts";
import { referenceTo } from "../../tools/skopeo.ts";
import type { ImageTags } from "./artifacts.ts";

const CHECK_TIMEOUT_MS = 10_000;

/** A tag, and whose it is. A list's has no architecture. */
export interface PlannedTag {
  readonly tag: string;
  readonly variant: string;
  readonly arch?: string;
}

interface Attempt {
  readonly client: RegistryClient;
  readonly tag: string;
  /** Whether a manifest is the one that the tag was to get. */
  isOurs(manifest: Manifest): boolean;
}

/** Keeps account of the tags that have moved. */
export class WrittenTags {
  readonly #moved = new Map<string, string>();
  readonly #unconfirmed = new Map<string, Attempt>();
  readonly #planned = new Map<string, PlannedTag>();
  /** The version tags that the registry does not let move. */
  readonly immutable: (PlannedTag & { message: string })[] = [];

  /** Notes whose the tags are that may move in the project's own repository. */
  expect({ repository }: RegistryClient, claims: readonly ImageTags[]): void {
    for (const { tags, variant, arch } of claims) {
      for (const tag of tags) this.#planned.set(referenceTo(repository, tag), { tag, variant: variant.tag, arch });
    }
  }

  /** Those of them that have moved. */
  get movedTags(): (PlannedTag & { digest: string })[] {
    return [...this.#planned].flatMap(([reference, planned]) => {
      const digest = this.#moved.get(reference);
      return digest ? [{ ...planned, digest }] : [];
    });
  }

  /** In the order of their names. */
  get published(): { reference: string; digest: string }[] {
    return [...this.#moved].sort(([a], [b]) => a < b ? -1 : 1).map(([reference, digest]) => ({ reference, digest }));
  }

  holds(client: RegistryClient, { tag, digest }: { tag: string; digest: string }): boolean {
    return this.#moved.get(referenceTo(client.repository, tag)) === digest;
  }

  #record(reference: string, digest: string): void {
    this.#unconfirmed.delete(reference);
    this.#moved.set(reference, digest);
    // Where both streams show on one terminal, the list of results names each tag.
    if (!isInteractive || !Deno.stdout.isTerminal()) log.ok(`pushed ${reference} (${shortDigest(digest)})`);
  }

  /** Does a write that moves a tag, and returns the digest that `write` gives. */
  async move(attempt: Attempt, write: () => Promise<string>): Promise<string> {
    const reference = referenceTo(attempt.client.repository, attempt.tag);
    this.#unconfirmed.set(reference, attempt);
    const digest = await write().catch((error: unknown) => {
      if (error instanceof Refused) this.#unconfirmed.delete(reference);
      throw error;
    });
    this.#record(reference, digest);
    return digest;
  }

  /** Asks the registry about each write that failed or was cut off, since it may have taken effect all the same. */
  async reconcile(): Promise<void> {
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    await Promise.allSettled([...this.#unconfirmed].map(async ([reference, { client, tag, isOurs }]) => {
      const manifest = await client.withSignal(signal).manifest(tag);
      if (manifest && isOurs(manifest)) this.#record(reference, manifest.digest);
      this.#unconfirmed.delete(reference);
    }));
  }

  /** Says which tags have moved, for a run that did not finish. */
  get account(): Problem {
    const details = [
      ...this.published.map(({ reference }) => reference),
      ...[...this.#unconfirmed.keys()].sort().map((reference) => `perhaps ${reference}, which cannot be read back`),
    ];
    return details.length === 0 ? { message: "no tag has moved" } : {
      message: "publishing is incomplete; run it again to finish",
      details: ["These tags have moved:", ...details],
    };
  }
}

/** Whether a tag is a target's own, or that of its list. */
export function isTagOf(target: Target | undefined, { variant, arch }: PlannedTag): boolean {
  return variant === target?.variant.tag && (arch ?? target.arch) === target.arch;
}
