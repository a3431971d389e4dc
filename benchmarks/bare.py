"""The baselines for the service: FastAPI routes that do next to nothing."""

import argparse

import orjson
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

app = FastAPI()


@app.get("/readyz")
async def empty() -> dict[str, bool]:
    return {"ok": True}


@app.post("/echo")
async def echo(request: Request) -> Response:
    return JSONResponse(await request.json())


@app.post("/echo-orjson")
async def echo_by_orjson(request: Request) -> Response:
    return Response(orjson.dumps(orjson.loads(await request.body())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--port", type=int)
    uvicorn.run(app, port=parser.parse_args().port, access_log=False)
