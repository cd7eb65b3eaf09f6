"""As much of a Dataverse installation as gstar meets, after its API guide, on two loopback sites."""

import base64
import json
from urllib.parse import parse_qs, urlsplit

from tests.support.calls import schools_csv

API_TOKEN, SIGNATURE, FILE_ID, PERSISTENT_ID = "hush-token", "hush-signature", 42, "doi:10.5072/FK2/ABC"


def install(dataverse, bucket):
    """One restricted file, whose download is redirected to the bucket that holds it."""

    def access(request):
        query = parse_qs(urlsplit(request.target).query)
        if request.headers["X-Dataverse-key"] != API_TOKEN and query.get("token") != [SIGNATURE]:
            return 403, {}, b'{"status": "ERROR"}'
        if query.get("format") != ["original"] or query.get("persistentId", [PERSISTENT_ID]) != [PERSISTENT_ID]:
            return 404, {}, b""
        return 303, {"Location": f"{bucket.url}/18c?X-Amz-Signature=hush%2Bbucket"}, b""

    for name in (FILE_ID, ":persistentId"):
        dataverse.answers[f"/api/v1/access/datafile/{name}"] = access
    bucket.answers["/18c"] = (
        200,
        {"Content-Disposition": "attachment; filename*=UTF-8''%C3%A9coles.csv"},
        schools_csv(),
    )


def launch(dataverse, manifest):
    """The link on which Dataverse opens the tool of this manifest."""
    signed = f"&until=2030-01-01T00:00:00.000&user=someone&method=GET&token={SIGNATURE}"
    calls = [
        {"name": call["name"], "signedUrl": dataverse.url + call["urlTemplate"].format(fileId=FILE_ID) + signed}
        for call in manifest["allowedApiCalls"]
    ]
    path = f"/api/v1/files/{FILE_ID}/metadata/7/toolparams/1"
    dataverse.answers[path] = (200, {}, json.dumps({"status": "OK", "data": {"signedUrls": calls}}).encode())
    # The tildes put a plus in the base64, which Dataverse does not escape.
    callback = base64.b64encode(f"{dataverse.url}{path}?user=~~~{signed}".encode()).decode()
    return f"{manifest['toolUrl']}?callback={callback}&locale=en"
