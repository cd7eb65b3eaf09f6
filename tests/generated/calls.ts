// What a platform would write against the generated types. The test compiles it, and runs it with URL set.

import createClient from "openapi-fetch";
import type { paths } from "./gstar.js";

declare const process: { env: Record<string, string> };
const client = createClient<paths, `application/${string}json`>({ baseUrl: process.env.URL });

function sent<T>({ data, error }: { data?: T; error?: { detail: string } }): T {
  if (data === undefined) throw new Error(error?.detail);
  return data;
}

const model = { dataset: "example:schools", formula: "score ~ treated + baseline", cluster: "school" };
const regression = sent(await client.POST("/v1/regression", { body: model }));
if (!("coefficients" in regression)) throw new Error("a job came, not a result");

const job = sent(await client.POST("/v1/report", { body: { ...model, replications: 99, seed: 1 } }));
if (!("id" in job)) throw new Error("no job came");
const { id } = job;
const { result } = sent(await client.GET("/v1/jobs/{id}", { params: { path: { id }, query: { wait: 100 } } }));
if (result?.analysis !== "report") throw new Error("the result is not a report");

// @ts-expect-error: the types know the values of an option.
const refused = await client.POST("/v1/regression", { body: { ...model, vcov: "CV9" } });
const listed = sent(await client.GET("/v1/datasets"));
console.log(
  JSON.stringify({
    coefficients: regression.coefficients,
    methods: result.methods,
    code: refused.error?.code,
    quota: listed.max_stored_bytes,
  }),
);
