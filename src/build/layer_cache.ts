/** The least that podman prints of an ID. */
const SHORT_ID = 11;

/** The layers that the builds of this run have made. */
const made = new Set<string>();

/** Follows what one build says about the layer cache. */
export class CacheUse {
  readonly #used = new Set<string>();
  readonly #ends: string[] = [];
  #latest?: string;
  #result?: string;

  add(line: string): void {
    const [, isCached, id] = /^--> (Using cache )?([0-9a-f]{11,64})$/.exec(line.trim()) ?? [];
    const short = id?.slice(0, SHORT_ID);
    if (short && isCached) this.#used.add(short);
    else if (short && !this.#used.has(short)) made.add(this.#latest = short);
    else if (/^(\[\d+\/\d+\] )?STEP 1\//.test(line) && this.#latest) this.#ends.push(this.#latest);
  }

  /** Notes the build's result, which gets a name through its labelled image. */
  claim(id: string): void {
    this.#result = id.slice(0, SHORT_ID);
  }

  /** The last layer that each other stage has made, also where the build has failed. */
  get stageEnds(): string[] {
    return [...new Set([...this.#ends, this.#latest ?? []].flat())].filter((id) => id !== this.#result);
  }

  get isUsed(): boolean {
    return this.#used.size > 0;
  }

  /** podman's age limit lets such a layer through if it is dated in the future. */
  get hasLayerOfOtherRun(): boolean {
    return !this.#used.isSubsetOf(made);
  }
}
