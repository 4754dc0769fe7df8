"""The least that taking a post can be: a FastAPI route that hands the body to Kafka and waits for all replicas."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import uvicorn
from aiokafka import AIOKafkaProducer
from fastapi import FastAPI, Request

from firedamp.settings import Settings

settings = Settings()


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with AIOKafkaProducer(bootstrap_servers=settings.kafka_bootstrap, acks="all") as app.state.producer:
        yield


app = FastAPI(lifespan=lifespan)


@app.get("/readyz")
async def ready() -> None:
    """Served once the producer has connected."""


@app.post("/v1/sites/{site}/readings", status_code=202)
async def post_readings(site: str, request: Request) -> None:
    await app.state.producer.send_and_wait(settings.kafka_topic, await request.body(), site.encode())


if __name__ == "__main__":
    uvicorn.run(app, host=settings.host, port=settings.port, access_log=False)
